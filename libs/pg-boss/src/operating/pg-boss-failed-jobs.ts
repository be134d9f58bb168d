import { FailedJobs, type FailedJob, type FailedJobFilter } from 'nestjs-mediator';
import { retakeUniqueKeys } from '../enqueue/unique-keys.js';
import { InvalidJobError } from '../errors.js';
import { matching, problemsIn, wholeNumber } from '../options/option-rules.js';
import type { JobStore } from '../storage/job-store.js';
import { deleteFailed, selectFailed, selectJob } from './job-queries-internals.js';
import { isUuid, toFailedJob } from './stored-job.js';

// oxlint-disable-next-line no-control-regex
const text = matching(/^[^\u0000]*$/, 'text');

export class PgBossFailedJobs extends FailedJobs {
  constructor(private readonly store: JobStore) {
    super();
  }

  async list(filter: FailedJobFilter = {}): Promise<FailedJob[]> {
    const problems = problemsIn(filter, {
      queue: text,
      name: text,
      tenantId: text,
      tag: text,
      limit: wholeNumber(1, 1_000),
      after: (value) => {
        const { id, failedAt } = Object(value) as Partial<FailedJob>;
        const usable = isUuid(id) && /^\d/.test(failedAt?.toJSON?.() ?? '');
        return usable ? undefined : 'a job from the previous page';
      },
    });
    if (problems.length > 0) throw new InvalidJobError(`FailedJobs.list: ${problems.join(' ')}`);
    await this.store.open();
    const paged = { ...filter, limit: filter.limit ?? 100 };
    const rows = await this.store.atomically(undefined, (db) =>
      selectFailed(db, this.store.schema, paged, isUuid(filter.tenantId)),
    );
    return rows.map(toFailedJob);
  }

  async retry(id: string): Promise<boolean> {
    const queue = await this.queueOf(id);
    return queue !== undefined && (await this.requeue(queue, [id])) > 0;
  }

  async discard(id: string): Promise<boolean> {
    const queue = await this.queueOf(id);
    return queue !== undefined && deleteFailed(this.store.db, this.store.schema, queue, id);
  }

  protected override async retryPage(page: readonly FailedJob[]): Promise<number> {
    let count = 0;
    for (const queue of new Set(page.map((job) => job.queue))) {
      const ids = page.filter((job) => job.queue === queue).map((job) => job.id);
      count += await this.requeue(queue, ids);
    }
    return count;
  }

  private async requeue(queue: string, ids: string[]): Promise<number> {
    await retakeUniqueKeys(this.store.db, this.store.schema, queue, ids);
    const { affected } = await this.store.boss.retry(queue, ids);
    if (affected > 0) this.store.announce(queue);
    return affected;
  }

  private async queueOf(id: string): Promise<string | undefined> {
    if (!isUuid(id)) return undefined;
    await this.store.open();
    return (await selectJob(this.store.db, this.store.schema, id))?.queue;
  }
}
