// What an add-on that drives long processes needs of a job engine, so that neither imports the other.
import type { ContextKey } from '../context/mediator-context.js';
import { MessageName } from '../declarations/message-name.js';
import type { FailedJob } from './failed-jobs.js';
import type { JobOwner } from './job-queue.js';

/** A message as a job stores it. */
export interface StoredMessage {
  readonly name: string;
  readonly version: number;
  readonly payload: unknown;
}

/** The engine sets this local while it runs a job that has an owner. */
export const OWNED_JOB: ContextKey<Pick<JobOwner, 'key' | 'role'> & { message: StoredMessage }> =
  Symbol('owned job');

/**
 * Goes to a job's owner alone, as a job that is stored together with the outcome. An owner hears
 * of each failure for good, and of a success if it asked to.
 */
@MessageName('mediator.owned-job-ended')
export class OwnedJobEnded {
  constructor(
    readonly id: string,
    /** The name of the job's message. */
    readonly name: string,
    /** As in `JobOwner`. It is `'notice'` for the job of another `OwnedJobEnded`. */
    readonly role: string,
    /** Absent after a success. */
    readonly error?: Omit<FailedJob['error'], 'stack'>,
  ) {}
}

/** Provide it from a global module, and one worker calls it each time that it prunes the jobs. */
export abstract class JobOwnerPruning {
  abstract prune(): Promise<void>;
}
