import type { WorkOptions } from 'pg-boss';
import type { Housekeeping } from '../housekeeping/housekeeping.js';
import type { JobCatalog } from '../job-catalog.js';
import type { JobsSettings } from '../jobs-options.js';
import type { JobStore } from '../storage/job-store.js';
import { GroupLimits } from './group-limits.js';
import type { JobRunner } from './job-runner.js';
import { QueueConsumer } from './queue-consumer.js';

const FIND_QUEUES_EVERY_MS = 2_000;
/** What aborted handlers get to roll back, before the app closes their connections. */
const UNWIND_MS = 1_000;

/** Starts and stops this process's part in running jobs. */
export class JobWorker {
  private readonly consumers = new Map<string, QueueConsumer>();
  private readonly timers: NodeJS.Timeout[] = [];
  private workOptions: WorkOptions = {};
  private limits = new GroupLimits([]);
  private started?: Promise<void>;
  private stopped?: Promise<void>;

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly runner: JobRunner,
    private readonly housekeeping: Housekeeping,
    private readonly settings: JobsSettings,
  ) {}

  start(): Promise<void> {
    return (this.started ??= this.store.detached(() => this.begin()));
  }

  /** Stops fetching, lets running jobs finish up to the limit, then aborts them. */
  stop(): Promise<void> {
    return (this.stopped ??= this.end());
  }

  private async begin(): Promise<void> {
    const { store, settings } = this;
    const definitions = await this.catalog.all();
    await store.open();
    if (!settings.worker) return;
    const pollSeconds = settings.worker.pollInterval / 1000;
    this.workOptions = {
      pollingIntervalSeconds: pollSeconds,
      notifyPollingIntervalSeconds: pollSeconds,
      // Jobs carry the limit of the process that enqueued them, which is at least 10 s.
      heartbeatRefreshSeconds: 3,
    };
    this.limits = new GroupLimits(definitions);
    const declared = [...definitions.map((job) => job.queue), ...(settings.worker.queues ?? [])];
    for (const queue of new Set(declared)) await store.ensureQueue(queue);
    await this.housekeeping.start();

    // `enqueue` may name a queue that no handler declares, in this process or another.
    store.onQueue = (queue) => this.consume(queue);
    await this.consumeAll();
    this.every(FIND_QUEUES_EVERY_MS, () => this.consumeAll());
  }

  private async end(): Promise<void> {
    await this.started?.catch(() => undefined);
    this.timers.forEach(clearInterval);
    this.runner.stop();
    const drained = Promise.all([...this.consumers.values()].map((consumer) => consumer.stop()));
    await atMost(this.settings.worker?.shutdownTimeout ?? 0, drained);
    await atMost(UNWIND_MS, this.runner.abort());
    await drained;
    await this.housekeeping.stop();
  }

  private async consumeAll(): Promise<void> {
    for (const queue of await this.store.queueNames()) this.consume(queue);
  }

  private consume(queue: string): void {
    const { store, settings, workOptions, limits } = this;
    if (this.stopped || this.consumers.has(queue) || !settings.serves(queue)) return;
    const run: JobRunner['run'] = (job) => this.runner.run(job);
    const concurrency = settings.concurrencyOf(queue);
    const consumer = new QueueConsumer(store, queue, concurrency, workOptions, limits, run);
    this.consumers.set(queue, consumer);
  }

  private every(ms: number, work: () => Promise<void>): void {
    const tick = (): void => void work().catch((error: unknown) => this.store.report(error));
    this.timers.push(setInterval(tick, ms));
  }
}

async function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}
