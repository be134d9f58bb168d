import type { Job, JobResult } from 'pg-boss';
import type { JobStore } from '../storage/job-store.js';
import { release } from '../storage/pg-boss-internals.js';
import type { Outcome } from './outcome.js';

/**
 * Records the outcomes of one fetched batch. pg-boss settles a batch when its last job ends; `flush`
 * settles those that should not wait for that. pg-boss ignores a second settlement of an attempt.
 */
export class Batch {
  readonly results: JobResult[] = [];
  private unflushed: (readonly [Job<unknown>, Outcome])[] = [];
  private flushing: Promise<void> = Promise.resolve();
  /** Whether an outcome needs more than pg-boss's own settlement does. */
  needsFlush = false;

  constructor(
    private readonly store: JobStore,
    private readonly queue: string,
  ) {}

  record(job: Job<unknown>, outcome: Outcome): void {
    const { id } = job;
    this.unflushed.push([job, outcome]);
    if (outcome.status === 'completed') {
      this.results.push({ id, status: 'completed' });
      this.needsFlush ||= Boolean(outcome.hasDependents || job.groupId);
    } else if (outcome.status === 'refused') {
      this.results.push({ id, status: 'deadletter', output: outcome.error });
    } else {
      const output =
        outcome.status === 'failed' ? outcome.error : 'The worker handed the job back.';
      this.results.push({ id, status: 'failed', output });
      this.needsFlush = true;
    }
  }

  /** Never rejects: what it could not settle is left to pg-boss. */
  flush(): Promise<void> {
    this.flushing = this.flushing.then(() =>
      this.settle(this.unflushed.splice(0)).catch((error: unknown) => this.store.report(error)),
    );
    return this.flushing;
  }

  private async settle(entries: readonly (readonly [Job<unknown>, Outcome])[]): Promise<void> {
    const { boss, db, schema } = this.store;
    const withStatus = (status: Outcome['status']): Job<unknown>[] =>
      entries.filter(([, outcome]) => outcome.status === status).map(([job]) => job);

    const completed = withStatus('completed');
    if (completed.length > 0) await boss.complete(this.queue, completed);
    const released = withStatus('released');
    if (released.length > 0) await release(db, schema, this.queue, released);

    for (const [job, outcome] of entries) {
      if (outcome.status !== 'failed') continue;
      await boss.fail(this.queue, job, outcome.error);
      if (outcome.retryIn === undefined) continue;
      await boss.update(this.queue, undefined, { id: job.id, startAfter: outcome.retryIn / 1000 });
    }
    if (entries.some(([, outcome]) => outcome.status === 'completed' && outcome.hasDependents)) {
      await boss.resolveFlow();
    }
  }
}
