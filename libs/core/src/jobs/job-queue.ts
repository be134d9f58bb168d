import type { Plan } from '../extending/extension.js';

/** The options of `Mediator.enqueue`. They override the handler's `@Job`. */
export interface EnqueueOptions {
  /** How long to wait before the first run, in ms. */
  delay?: number;
  runAt?: Date;
  queue?: string;
  /** Higher runs first. */
  priority?: number;
  /** While a job with this key is waiting or running, another is a duplicate and is not stored. */
  uniqueKey?: string;
  /** @internal */
  owner?: JobOwner;
}

/**
 * @internal The process that a job belongs to, and that gets `OwnedJobEnded` for it. The owner's
 * own jobs with one key and tenant take turns.
 */
export interface JobOwner {
  /** A plan of the durable subscriber that drives the process. */
  readonly plan: Plan;
  readonly key: string;
  /** What the job is to its owner. A published event's is `'event'`. */
  readonly role: string;
  readonly awaitsSuccess?: boolean;
}

/** The options of `Mediator.enqueueBatch`. */
export interface EnqueueBatchOptions extends EnqueueOptions {
  /** The command to run after all the others have succeeded. */
  then?: object;
}

/** A stored job. */
export interface EnqueueResult {
  id: string;
  /** True when a job with the same unique key was there already. */
  duplicate: boolean;
}

/** A checked message, with the handler or durable subscriber that is to run it. */
export interface JobRequest {
  plan: Plan;
  message: object;
}

/** The port that a job engine provides. Each method stores its jobs in the open transaction. */
export abstract class JobQueue {
  abstract enqueue(job: JobRequest, options: EnqueueOptions): Promise<EnqueueResult>;

  abstract enqueueChain(
    jobs: readonly JobRequest[],
    options: EnqueueOptions,
  ): Promise<EnqueueResult[]>;

  abstract enqueueBatch(
    jobs: readonly JobRequest[],
    then: JobRequest | undefined,
    options: EnqueueOptions,
  ): Promise<EnqueueResult[]>;

  /** @internal Rejects as `enqueue` would for a job that cannot be stored, and stores nothing. */
  checkOwned?(job: JobRequest, owner: JobOwner): Promise<void>;
}
