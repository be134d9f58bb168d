import type { FailedJob } from './failed-jobs.js';

/** A job as `Jobs.get` shows it. */
export interface JobStatus {
  readonly id: string;
  /** The message's name. Absent if the job is too damaged to tell. */
  readonly name?: string;
  readonly queue: string;
  /** A job also waits for its delay, for a retry, and for the jobs before it in a chain. */
  readonly state: 'waiting' | 'running' | 'completed' | 'failed' | 'cancelled';
  /** The attempts that have started. */
  readonly attempts: number;
  /** The earliest start of the next attempt, or else of the last. */
  readonly runAt: Date;
  /** The last value given to `context.job.progress`. */
  readonly progress?: unknown;
  /** What the handler returned, with `@Job({ keepResult: true })`. */
  readonly result?: unknown;
  /** Why the last attempt failed. */
  readonly error?: Omit<FailedJob['error'], 'stack'>;
}

/** One queue's jobs, of every tenant. */
export interface QueueStats {
  readonly queue: string;
  /** Those that are due, and those that are not yet. */
  readonly waiting: number;
  readonly running: number;
  readonly failed: number;
  /** For how long the oldest waiting job has been due, in ms. 0 if none is. */
  readonly oldestDueAge: number;
  readonly paused: boolean;
}

/** Looks up and cancels the current tenant's jobs, and watches and pauses queues. `JobsModule` provides it. */
export abstract class Jobs {
  /** Resolves to `undefined` if the context's tenant has no job with that id. */
  abstract get(id: string): Promise<JobStatus | undefined>;

  /**
   * Cancels a waiting job and those that wait for it, in the open transaction. Resolves to `false`
   * if the context's tenant has no waiting job with that id.
   */
  abstract cancel(id: string): Promise<boolean>;

  /** Every queue, by name. */
  abstract stats(): Promise<QueueStats[]>;

  /** No worker starts a job of this queue until `resume`. Running jobs finish, and new ones wait. */
  abstract pause(queue: string): Promise<void>;

  abstract resume(queue: string): Promise<void>;
}
