import type { JobInfo } from '../context/frame.js';
import type { EnqueueResult } from './job-queue.js';

/**
 * Carries a trace from the code that enqueues a job to the worker that runs it. A tracing add-on
 * provides it from a global module, and the job engine uses it if it is there.
 */
export abstract class JobTracing {
  /** The active trace as text, such as `{ traceparent }`, or `undefined` if there is none. */
  abstract capture(): Record<string, string> | undefined;

  /** Runs a job inside the trace that `capture` described. */
  abstract resume<T>(carrier: Readonly<Record<string, string>>, run: () => T): T;

  /**
   * Surrounds one attempt of a job. `run` rejects when the attempt fails: at its timeout, whatever
   * the handler goes on to do, and at once if the job cannot be read.
   */
  attempt<T>(
    job: JobInfo & {
      readonly name?: string;
      readonly subscriber?: string;
      readonly trace?: Readonly<Record<string, string>>;
    },
    run: () => Promise<T>,
  ): Promise<T> {
    return job.trace ? this.resume(job.trace, run) : run();
  }

  /** Surrounds the storing of jobs. `run` calls `capture`, and resolves to one result a job. */
  enqueue(
    _jobs: readonly {
      readonly name: string;
      readonly subscriber?: string;
      readonly queue: string;
    }[],
    run: () => Promise<EnqueueResult[]>,
  ): Promise<EnqueueResult[]> {
    return run();
  }
}

/**
 * Provide `true` for this token from a global module, and the process runs no job and no schedule,
 * whatever the app's options say. It is for tools that boot somebody else's app.
 */
export const JOB_WORKER_DISABLED = Symbol.for('nestjs-mediator:job-worker-disabled');
