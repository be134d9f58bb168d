import { shown } from '../messages/refusals.js';

/** A job that ran out of attempts, was refused, or could not be read. */
export interface FailedJob {
  readonly id: string;
  readonly queue: string;
  /** The message's name. Absent if the job is too damaged to tell. */
  readonly name?: string;
  /** The `name` of the durable subscriber that the job was for. */
  readonly subscriber?: string;
  readonly tenantId?: string;
  readonly tags: readonly string[];
  /** The message's fields as they are stored: JSON, with tags such as `$date`. */
  readonly payload: unknown;
  readonly attempts: number;
  readonly failedAt: Date;
  readonly error: {
    readonly message: string;
    readonly name?: string;
    readonly code?: string;
    readonly stack?: string;
  };
}

/** Narrows and pages `FailedJobs.list`. */
export interface FailedJobFilter {
  readonly queue?: string;
  readonly name?: string;
  readonly tenantId?: string;
  readonly tag?: string;
  /** From 1 to 1,000. Default: 100. */
  readonly limit?: number;
  /** The last job of the previous page. */
  readonly after?: Pick<FailedJob, 'id' | 'failedAt'>;
}

/** The failed jobs of every tenant: an operator's tool. `JobsModule` provides it. */
export abstract class FailedJobs {
  /** Newest first. */
  abstract list(filter?: FailedJobFilter): Promise<FailedJob[]>;

  /** Queues the job again under its id. Resolves to `false` if no failed job has that id. */
  abstract retry(id: string): Promise<boolean>;

  /** Deletes the job and those that wait for it. Resolves to `false` if no failed job has that id. */
  abstract discard(id: string): Promise<boolean>;

  /** Retries every failed job that matches, once each, and resolves to how many there were. */
  async retryAll(filter: Omit<FailedJobFilter, 'limit' | 'after'> = {}): Promise<number> {
    if (Object(filter) !== filter) {
      throw new TypeError(`FailedJobs.retryAll takes a filter object, but got ${shown(filter)}.`);
    }
    if ('limit' in filter || 'after' in filter) {
      throw new TypeError('FailedJobs.retryAll takes no limit or after. To retry some, list them.');
    }
    let count = 0;
    // From newer to older, so a job that fails again meanwhile is not met twice.
    for (let after: FailedJob | undefined; ;) {
      const page = await this.list({ ...filter, limit: 1_000, after });
      if (page.length === 0) return count;
      count += await this.retryPage(page);
      after = page.at(-1);
    }
  }

  /** Resolves to how many of these were still failed. An engine may do it in one statement. */
  protected async retryPage(page: readonly FailedJob[]): Promise<number> {
    let count = 0;
    for (const { id } of page) if (await this.retry(id)) count++;
    return count;
  }
}
