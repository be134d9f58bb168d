import { FailedJobs, type FailedJob, type FailedJobFilter } from 'nestjs-mediator';
import { attemptOf } from './envelope.js';
import { InvalidJobError } from './errors.js';
import { matching, problemsIn, wholeNumber } from './option-rules.js';
import type { JobStore } from './storage/job-store.js';
import { deleteFailed, selectFailed, type FailedRow } from './operating/job-queries-internals.js';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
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
        const usable = UUID.test(String(id)) && Number.isFinite(failedAt?.getTime?.());
        return usable ? undefined : 'a job from the previous page';
      },
    });
    if (problems.length > 0) throw new InvalidJobError(`FailedJobs.list: ${problems.join(' ')}`);
    return (await this.select({ ...filter, limit: filter.limit ?? 100 })).map(toFailedJob);
  }

  async retry(id: string): Promise<boolean> {
    const queue = await this.queueOf(id);
    if (queue === undefined) return false;
    const { affected } = await this.store.boss.retry(queue, id);
    this.store.announce(queue);
    return affected > 0;
  }

  async discard(id: string): Promise<boolean> {
    const queue = await this.queueOf(id);
    return queue !== undefined && deleteFailed(this.store.db, this.store.schema, queue, id);
  }

  private async queueOf(id: string): Promise<string | undefined> {
    return UUID.test(id) ? (await this.select({ id }))[0]?.queue : undefined;
  }

  private async select(filter: FailedJobFilter & { id?: string }): Promise<FailedRow[]> {
    await this.store.open();
    return selectFailed(this.store.db, this.store.schema, filter);
  }
}

/** The row may be of any shape: being unreadable is one of the ways in which a job fails. */
function toFailedJob({ id, queue, data, output, retryCount, failedAt }: FailedRow): FailedJob {
  const envelope = fieldsOf(data);
  // pg-boss wraps what it reports itself, such as a lost worker, in `value`.
  const { value = output } = fieldsOf(output);
  const error = fieldsOf(value);
  return {
    id,
    queue,
    name: textOf(envelope.name),
    subscriber: textOf(envelope.subscriber),
    tenantId: textOf(fieldsOf(fieldsOf(envelope.context).tenant).id),
    tags: Array.isArray(envelope.tags) ? envelope.tags.map(String) : [],
    payload: envelope.payload ?? data,
    attempts: attemptOf({ retryCount, data }),
    failedAt: new Date(Number(failedAt)),
    error: {
      message: textOf(error.message) ?? textOf(value) ?? 'No error was recorded.',
      name: textOf(error.name),
      code: textOf(error.code),
      stack: textOf(error.stack),
    },
  };
}

function fieldsOf(value: unknown): Record<string, unknown> {
  return Object(value) as Record<string, unknown>;
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}
