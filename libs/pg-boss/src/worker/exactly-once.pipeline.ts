import { Inject, Injectable } from '@nestjs/common';
import {
  MediatorContext,
  type Class,
  type ContextKey,
  type JobInfo,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
  type SqlConnection,
} from 'nestjs-mediator';
import { JobOvertakenError } from '../errors.js';
import { JobStore } from '../storage/job-store.js';
import { writeReceipt, type Receipt } from '../storage/receipts.js';

export interface JobEntry {
  readonly job: JobInfo;
  readonly handler: Class;
  readonly signal: AbortSignal;
  receiptFor(result: unknown): Receipt | undefined;
  /** Stores what is to commit together with the receipt. */
  withReceipt?: (transaction: SqlConnection) => Promise<void>;
  /** Rejects if the job has gone to another worker. */
  confirm(): Promise<void>;
}

/** Set for the job's own dispatch, and not for what its handler sends. */
export const JOB_ENTRY: ContextKey<JobEntry> = Symbol('job entry');

/**
 * Writes the job's receipt in the handler's transaction, so that one attempt at most commits.
 * It comes last: written first, it would make a retry wait on an attempt that hangs.
 */
@Injectable()
export class ExactlyOncePipeline implements PipelineBehavior {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(JobStore) private readonly store: JobStore,
  ) {}

  handle(message: unknown, next: Next, info: PipelineInfo): Promise<unknown> {
    const entry = this.context.local(JOB_ENTRY);
    if (entry?.handler !== info.handler) return next(message);
    const { transaction, schema } = this.store;
    const handled = this.context.withLocal(JOB_ENTRY, undefined, () => next(message));
    if (!transaction) return handled;
    return handled.then(async (result) => {
      entry.signal.throwIfAborted();
      if (!(await writeReceipt(transaction, schema, entry.job, entry.receiptFor(result)))) {
        throw new JobOvertakenError(entry.job.id);
      }
      await entry.withReceipt?.(transaction);
      // From here on, whoever fails the job for good waits for this transaction. These two checks
      // find out whether somebody did before.
      await entry.confirm();
      entry.signal.throwIfAborted();
      return result;
    });
  }
}
