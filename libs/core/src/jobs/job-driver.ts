import type { FailedJob } from './failed-jobs.js';

/** A job that has failed for good. */
export interface JobFailure {
  readonly id: string;
  readonly error: FailedJob['error'];
  /** How long ago it failed, in ms. */
  readonly age: number;
}

/** Lets a test follow a job engine and move its time. An engine need not provide it. */
export abstract class JobDriver {
  /** Wakes the workers, and describes each job that is running or due. */
  abstract pending(): Promise<string[]>;

  /** The failures that no earlier call has given, oldest first. */
  abstract takeFailures(): Promise<JobFailure[]>;

  /** Lets time pass until a job or a schedule falls due, and at most `ms`. Resolves to how much did. */
  abstract skip(ms: number, options: { schedules: boolean }): Promise<number>;
}
