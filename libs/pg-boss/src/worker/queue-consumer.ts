import type { Job, JobResult, WorkOptions } from 'pg-boss';
import { priorityOf } from '../envelope.js';
import type { JobStore } from '../storage/job-store.js';
import { Batch } from './batch.js';
import type { GroupLimits } from './group-limits.js';
import type { Outcome } from './outcome.js';
import { Slots } from './slots.js';

/** A batch should take no longer. One that does stops holding up its lane and its finished jobs. */
const BATCH_MS = 200;
const MAX_BATCH_SIZE = 500;
/** When slow jobs follow quick ones, a large batch gives up what it has not started by now. */
const HAND_BACK_AFTER_MS = 2_000;

/** One pg-boss worker: it fetches a batch, waits for it, and fetches again. */
interface Lane {
  readonly batchSize: number;
  readonly limits: GroupLimits['options'];
  readonly id: Promise<string | void>;
}

/**
 * Runs one queue's jobs, `concurrency` at a time.
 *
 * Large batches are what makes pg-boss fast, but slow jobs claimed in bulk are kept from idle
 * processes, and a lane waits for the slowest job of its batch. A pg-boss worker's batch size is
 * fixed, so a lane is replaced whenever another size fits better, or a slow job is blocking it.
 * Jobs so quick that fetching is the bottleneck get extra lanes while the backlog lasts.
 */
export class QueueConsumer {
  private readonly lanes = new Set<Lane>();
  private readonly slots: Slots;
  private readonly minLanes: number;
  private readonly minBatchSize: number;
  private stopping = false;

  constructor(
    private readonly store: JobStore,
    private readonly queue: string,
    concurrency: number,
    private readonly workOptions: WorkOptions,
    private readonly limits: GroupLimits,
    private readonly run: (job: Job<unknown>) => Promise<Outcome>,
  ) {
    // With two lanes, one fetches while the other's jobs run.
    this.minLanes = Math.min(2, concurrency);
    this.slots = new Slots(concurrency);
    this.minBatchSize = Math.ceil(concurrency / this.minLanes);
    for (let count = 0; count < this.minLanes; count++) this.open(this.minBatchSize);
  }

  /** Stops fetching, and resolves once every claimed job is settled. */
  async stop(): Promise<void> {
    this.stopping = true;
    await this.store.boss.offWork(this.queue, { wait: true });
  }

  private open(batchSize: number): void {
    const options = {
      ...this.workOptions,
      ...this.limits.options,
      batchSize,
      burstWhenBatchFull: true,
      perJobResults: true,
    } as const;
    const lane: Lane = {
      batchSize,
      limits: this.limits.options,
      id: this.store.boss
        .work(this.queue, options, (jobs: Job<unknown>[]) => this.handle(lane, jobs))
        .catch((error: unknown) => this.store.report(error)),
    };
    this.lanes.add(lane);
  }

  private replace(lane: Lane, batchSize: number): void {
    if (this.stopping || !this.lanes.delete(lane)) return;
    void lane.id.then((id) => id && this.store.boss.offWork(this.queue, { id, wait: false }));
    if (this.lanes.size >= this.minLanes) return;
    this.open(Math.max(this.minBatchSize, Math.min(MAX_BATCH_SIZE, batchSize)));
  }

  private wake(): void {
    for (const lane of this.lanes)
      void lane.id.then((id) => id && this.store.boss.notifyWorker(id));
  }

  private async handle(lane: Lane, jobs: Job<unknown>[]): Promise<JobResult[]> {
    const began = performance.now();
    const batch = new Batch(this.store, this.queue);
    let unstarted = jobs.length;

    // A lane's limits are fixed too. What it fetched past a limit that it lacks is fetched again.
    this.limits.learnFrom(jobs);
    const outdated = lane.limits !== this.limits.options;
    if (outdated) this.replace(lane, lane.batchSize);

    const overdue = setInterval(() => {
      void this.flush(batch);
      const pace = batch.results.length / (performance.now() - began);
      if (unstarted === 0) this.replace(lane, Math.floor(pace * BATCH_MS * 0.75));
    }, BATCH_MS);
    // A fetch that a group's limit cut short says nothing about the jobs behind that group.
    if (lane.batchSize === 1 || jobs.some((job) => job.groupId)) this.wake();

    await Promise.all(
      jobs
        .toSorted((a, b) => priorityOf(b.data) - priorityOf(a.data))
        .map((job) =>
          this.slots.run(async () => {
            unstarted--;
            const hoarded =
              jobs.length > this.minBatchSize && performance.now() - began > HAND_BACK_AFTER_MS;
            const handBack = hoarded || (outdated && Boolean(job.groupId));
            batch.record(job, handBack ? { status: 'released' } : await this.run(job));
          }),
        ),
    );
    clearInterval(overdue);

    if (batch.needsFlush) await this.flush(batch);
    this.resize(lane, jobs.length === lane.batchSize, performance.now() - began);
    return batch.results;
  }

  /** Settling may free a group or a chain's next job, and pg-boss sends no notification for either. */
  private async flush(batch: Batch): Promise<void> {
    const mayUnblock = batch.needsFlush;
    batch.needsFlush = false;
    await batch.flush();
    if (mayUnblock) this.wake();
  }

  private resize(lane: Lane, wasFull: boolean, took: number): void {
    const { batchSize } = lane;
    if (!wasFull || took > BATCH_MS * 2) {
      if (batchSize > this.minBatchSize) this.replace(lane, this.minBatchSize);
    } else if (took < BATCH_MS / 2) {
      if (batchSize < MAX_BATCH_SIZE) this.replace(lane, batchSize * (took < BATCH_MS / 8 ? 4 : 2));
      else if (!this.stopping && this.lanes.size < this.minLanes * 2) this.open(batchSize);
    }
  }
}
