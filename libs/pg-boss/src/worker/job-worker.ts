import type { JobCatalog } from '../catalog/job-catalog.js';
import type { Housekeeping } from '../housekeeping/housekeeping.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { within } from '../storage/deadline.js';
import type { JobStore } from '../storage/job-store.js';
import { channelSql } from '../storage/pg-boss-internals.js';
import type { FinalFailures } from './final-failures.js';
import type { JobRunner } from './job-runner.js';
import { JobSource } from './job-source.js';
import { LostJobs } from './lost-jobs.js';
import { QueueConsumer } from './queue-consumer.js';
import type { UnknownJobs } from './unknown-jobs.js';

const FIND_LOST_EVERY_MS = 1_000;
const LOOK_AROUND_EVERY_MS = 2_000;
/** What aborted handlers get to roll back and be handed back, before their connections close. */
const UNWIND_MS = 1_000;

/** Starts and stops this process's part in running jobs. */
export class JobWorker {
  private readonly consumers = new Map<string, QueueConsumer>();
  private readonly timers: NodeJS.Timeout[] = [];
  private readonly chores = new Set<Promise<void>>();
  private poll?: unknown;
  private listener?: { close(): Promise<void> };
  private started?: Promise<void>;
  private stopped?: Promise<void>;

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly runner: JobRunner,
    private readonly unknownJobs: UnknownJobs,
    private readonly failures: FinalFailures,
    private readonly housekeeping: Housekeeping,
    private readonly settings: JobsSettings,
  ) {}

  start(): Promise<void> {
    return (this.started ??= this.store.detached(() => this.begin()));
  }

  /** Stops fetching, lets running jobs finish up to the limit, then aborts them. */
  stop(): Promise<void> {
    return (this.stopped ??= this.store.detached(() => this.end()));
  }

  /** Whether a job, or what follows from its end, is under way in this process. */
  get isBusy(): boolean {
    return (
      this.failures.publishing.size > 0 || [...this.consumers.values()].some(({ isBusy }) => isBusy)
    );
  }

  /** Returns `false` if this process is not taking jobs from the queue. */
  wake(queue: string): boolean {
    if (this.store.onQueue) this.consume(queue);
    this.consumers.get(queue)?.wake();
    return !this.stopped && this.consumers.has(queue);
  }

  private async begin(): Promise<void> {
    const { store, settings } = this;
    const definitions = await this.catalog.all();
    await store.open();
    if (!settings.worker) return;
    const declared = [...definitions.map((job) => job.queue), ...(settings.worker.queues ?? [])];
    for (const queue of new Set(declared)) await store.ensureQueue(queue);
    await this.housekeeping.start();
    await this.listen().catch((error: unknown) => store.report(error));

    // `enqueue` may name a queue that no handler declares, in this process or another.
    store.onQueue = (queue) => this.consume(queue);
    await this.lookAround();
    const lostJobs = new LostJobs(store, settings, this.failures, this.runner);
    this.poll = store.clock.setInterval(() => this.wakeAll(), settings.worker.pollInterval);
    this.every(LOOK_AROUND_EVERY_MS, () => this.lookAround());
    this.every(FIND_LOST_EVERY_MS, () => lostJobs.recover([...this.consumers.keys()]))();
    if (!this.listener) this.every(LOOK_AROUND_EVERY_MS, () => this.listen());
  }

  private async end(): Promise<void> {
    const { store, runner, failures } = this;
    runner.stop();
    const consumers = [...this.consumers.values()];
    const drained = Promise.all([
      ...consumers.map((consumer) => consumer.stop()),
      this.started?.catch(() => undefined).then(() => this.stopChores()),
    ]).then(() => Promise.all(failures.publishing));
    await within(this.settings.worker?.shutdownTimeout ?? 0, drained);
    await within(UNWIND_MS, Promise.all([runner.abort(), drained, this.housekeeping.stop()]));
    for (const consumer of consumers) consumer.abandon();
    // On a silent connection it ends only when the store closes.
    this.listener?.close().catch((error: unknown) => store.report(error));
  }

  private async stopChores(): Promise<void> {
    this.timers.forEach(clearInterval);
    if (this.poll) this.store.clock.clearInterval(this.poll);
    await Promise.all(this.chores);
  }

  private async listen(): Promise<void> {
    if (this.listener || this.settings.options.pgBoss?.useListenNotify === false) return;
    const db = this.store.boss.getDb();
    const { rows } = await db.executeSql(`select ${channelSql(this.store.schema)} as channel`);
    this.listener = await db.listen!(
      (rows[0] as { channel: string }).channel,
      (queue) => this.consumers.get(queue)?.wake(),
      () => this.wakeAll(),
    );
    if (this.stopped) await this.listener.close();
  }

  private async lookAround(): Promise<void> {
    for (const queue of await this.unknownJobs.refresh()) this.consumers.get(queue)?.wake();
    for (const queue of await this.store.queueNames()) this.consume(queue);
  }

  private wakeAll(): void {
    for (const consumer of this.consumers.values()) consumer.wake();
  }

  private consume(queue: string): void {
    const { store, settings, runner, failures } = this;
    if (this.stopped || this.consumers.has(queue) || !settings.serves(queue)) return;
    const source = new JobSource(store, settings, this.catalog, this.unknownJobs, queue);
    const onUnblocked = (): void => this.wakeAll();
    const parts = { store, settings, runner, failures, source, onUnblocked };
    const consumer = new QueueConsumer(queue, parts);
    this.consumers.set(queue, consumer);
    consumer.wake();
  }

  /** Skips a turn while the last one is still running. Returns a function that takes a turn now. */
  private every(ms: number, work: () => Promise<void>): () => void {
    let chore: Promise<void> | undefined;
    const tick = (): void => {
      if (chore && this.chores.has(chore)) return;
      chore = work()
        .catch((error: unknown) => this.store.report(error))
        .finally(() => this.chores.delete(chore!));
      this.chores.add(chore);
    };
    this.timers.push(setInterval(tick, ms));
    return tick;
  }
}
