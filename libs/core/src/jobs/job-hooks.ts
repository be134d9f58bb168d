/**
 * Carries a trace from the code that enqueues a job to the worker that runs it. A tracing add-on
 * provides it from a global module, and the job engine uses it if it is there.
 */
export abstract class JobTracing {
  /** The active trace as text, such as `{ traceparent }`, or `undefined` if there is none. */
  abstract capture(): Record<string, string> | undefined;

  /** Runs a job inside the trace that `capture` described. */
  abstract resume<T>(carrier: Readonly<Record<string, string>>, run: () => T): T;
}

/**
 * Provide `true` for this token from a global module, and the process runs no job and no schedule,
 * whatever the app's options say. It is for tools that boot somebody else's app.
 */
export const JOB_WORKER_DISABLED = Symbol.for('nestjs-mediator:job-worker-disabled');
