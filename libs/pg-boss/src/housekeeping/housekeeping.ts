import { Logger } from '@nestjs/common';
import type { JobOwnerPruning } from 'nestjs-mediator';
import type { UniqueJobs } from '../enqueue/unique-jobs.js';
import type { JobsSettings } from '../options/jobs-options.js';
import type { LiveWorkers } from '../schedules/live-workers.js';
import type { Schedules } from '../schedules/schedules.js';
import type { JobStore } from '../storage/job-store.js';
import { deleteOrphans } from '../storage/job-table-internals.js';
import { prune } from './prune.js';

const PRUNE_QUEUE = '_mediator_prune';
/** Well within the shortest `lostAfter`. */
const BEAT_SECONDS = 3;
const FIND_ORPHANS_EVERY_SECONDS = 300;
const IDS_PER_LINE = 100;

/** What a worker does beside running jobs. Each error is logged, and the task is tried again. */
export class Housekeeping {
  private readonly logger = new Logger('Jobs');
  private readonly timers = new Set<NodeJS.Timeout>();
  private beating?: Promise<void>;
  private stopped = false;

  constructor(
    private readonly store: JobStore,
    private readonly schedules: Schedules,
    private readonly workers: LiveWorkers,
    private readonly uniqueJobs: UniqueJobs,
    private readonly settings: JobsSettings,
    private readonly owners?: JobOwnerPruning,
  ) {}

  /** Only in a worker, once the store is open. */
  async start(): Promise<void> {
    const { boss } = this.store;
    const beat = (): Promise<void> => (this.beating = this.schedules.reconcile());
    await beat();
    await boss.createQueue(PRUNE_QUEUE, { policy: 'exclusive', notify: true });
    await boss.schedule(PRUNE_QUEUE, '17 * * * *');
    await boss.work(PRUNE_QUEUE, { pollingIntervalSeconds: 30 }, () =>
      this.reported('Pruning', () => this.prune()),
    );

    // Each keeps up with the task of pg-boss that it serves, if that is set to run more often.
    const { cronMonitorIntervalSeconds = Infinity, maintenanceIntervalSeconds = Infinity } =
      this.settings.options.pgBoss ?? {};
    const beatMs = 1000 * Math.min(cronMonitorIntervalSeconds, BEAT_SECONDS);
    const orphansMs = 1000 * Math.min(maintenanceIntervalSeconds, FIND_ORPHANS_EVERY_SECONDS);
    this.repeat('Clearing broken chains', 0, orphansMs, () => this.deleteOrphans());
    this.repeat('Settling unique jobs', 0, beatMs, () => this.uniqueJobs.settleStandIns());
    this.repeat('Updating schedules', beatMs, beatMs, beat);
  }

  /** Never rejects. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timers.forEach(clearTimeout);
    if (!this.beating) return;
    await Promise.allSettled([this.beating]);
    await this.workers.leave().catch((error: unknown) => this.store.report(error));
  }

  private async prune(): Promise<void> {
    // Another app on the schema may keep its jobs for longer.
    const live = (await this.workers.all()).filter(({ state }) => state === 'live');
    const retentions = live.map(({ keepsCompleted }) => Number(keepsCompleted));
    await prune(this.store, Math.max(this.settings.retention.completed, ...retentions));
    await this.deleteOrphans();
    await this.owners?.prune();
  }

  /** pg-boss deletes a failed job at the end of its retention, and leaves those that wait for it. */
  private async deleteOrphans(): Promise<void> {
    const orphans = await deleteOrphans(this.store.db, this.store.schema);
    for (let from = 0; from < orphans.length; from += IDS_PER_LINE) {
      const jobs = orphans.slice(from, from + IDS_PER_LINE);
      this.logger.warn(
        'Deleted jobs that could never start, as a job before them in their chain or batch is gone: ' +
          jobs.map(({ id, name }) => `${id} (${JSON.stringify(name)})`).join(', '),
      );
    }
  }

  private repeat(task: string, first: number, every: number, work: () => Promise<void>): void {
    if (this.stopped) return;
    const timer = setTimeout(() => {
      this.timers.delete(timer);
      void this.reported(task, work).then(() => this.repeat(task, every, every, work));
    }, first);
    this.timers.add(timer);
  }

  private async reported(task: string, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // Shutdown closes the connections under a task.
      if (!this.stopped)
        this.store.report(new Error(`${task} failed: ${(error as Error).message}`));
    }
  }
}
