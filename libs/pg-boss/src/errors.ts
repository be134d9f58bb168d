/** An option of one `enqueue` call, or a key that `@Job` computed for it, is not usable. */
export class InvalidJobError extends Error {
  override readonly name = 'InvalidJobError';
  readonly code = 'INVALID_JOB';
}

/** The app has shut down. It is also the reason of a job's signal when shutdown aborts it. */
export class JobsStoppedError extends Error {
  override readonly name = 'JobsStoppedError';
  readonly code = 'JOBS_STOPPED';

  /** @internal */
  constructor() {
    super('The job queue has shut down. Enqueue before the app closes, and await the call.');
  }
}

/** A worker got a job for a message or subscriber that its code does not have. */
export class UnknownJobError extends Error {
  override readonly name = 'UnknownJobError';
  readonly code = 'UNKNOWN_JOB';

  /** @internal */
  constructor(name: string, subscriber?: string) {
    const target = subscriber ? `durable subscriber ${JSON.stringify(subscriber)}` : 'handler';
    super(
      `This worker has no ${target} for ${JSON.stringify(name)}. Deploy one that has, then retry the job.`,
    );
  }
}

/** Rolls back an attempt that another attempt of the same job has overtaken. */
export class JobOvertakenError extends Error {
  override readonly name = 'JobOvertakenError';
  readonly code = 'JOB_OVERTAKEN';
  readonly retryable = false;

  /** @internal */
  constructor(id: string) {
    super(`Another attempt of job ${id} has taken over, so this one is rolled back.`);
  }
}

/** An attempt ran past its `timeout`. It is the reason of the job's signal. */
export class JobTimeoutError extends Error {
  override readonly name = 'JobTimeoutError';
  readonly code = 'JOB_TIMEOUT';

  /** @internal */
  constructor(name: string, timeout: number) {
    super(
      `${name} did not finish within ${timeout} ms. Raise @Job({ timeout }), or split the work.`,
    );
  }
}
