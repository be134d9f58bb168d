import { MediatorHttpError } from 'nestjs-mediator';

/** A write would change, create or point at a row outside the current tenant. */
export class CrossTenantWriteError extends MediatorHttpError<'CROSS_TENANT_WRITE'> {
  /** @internal */
  constructor(what: string, cause?: unknown) {
    super(
      'CROSS_TENANT_WRITE',
      403,
      `${what} Use the current tenant's rows, or TenantScope.acrossTenants() if this is meant.`,
      { message: 'The request refers to data that is not in this tenant.' },
    );
    this.cause = cause;
  }
}

/** Work used the database after the transaction that it was started in had ended. */
export class TransactionClosedError extends Error {
  override readonly name = 'TransactionClosedError';
  readonly code = 'TRANSACTION_CLOSED';

  /** @internal */
  constructor() {
    super(
      'This work outlived the transaction that it was started in, so it cannot use the database. ' +
        "Await it, or start it with sendInBackground(), enqueue() or an 'after-commit' subscriber.",
    );
  }
}

/** A failure inside a transaction was caught, but the transaction cannot go on. `cause` is that failure. */
export class RollbackOnlyError extends Error {
  override readonly name = 'RollbackOnlyError';
  readonly code = 'ROLLBACK_ONLY';

  /** @internal */
  constructor(offender: string, cause: unknown) {
    super(
      `${offender} failed inside this transaction (${cause instanceof Error ? cause.message : 'no Error'}), so it can only roll back. ` +
        "To go on after a failure, run that part in a handler with @InTransaction({ propagation: 'savepoint' }).",
      { cause },
    );
  }
}

/** The connection was lost during the commit, so the command may or may not be stored. */
export class CommitUnknownError extends Error {
  override readonly name = 'CommitUnknownError';
  readonly code = 'COMMIT_UNKNOWN';
  /** Stops `@Retry`, which could apply the command twice. */
  readonly retryable = false;

  /** @internal */
  constructor(cause: unknown) {
    super(
      'The connection was lost during COMMIT, so the transaction may or may not be stored. ' +
        'Check before sending the command again, or make it @Idempotent().',
      { cause },
    );
  }
}

/** A handler asks for a stricter isolation level than the transaction that it would join has. */
export class IsolationMismatchError extends Error {
  override readonly name = 'IsolationMismatchError';
  readonly code = 'ISOLATION_MISMATCH';
  readonly retryable = false;

  /** @internal */
  constructor(handler: string, wanted: string, actual: string) {
    super(
      `${handler} needs ${wanted} isolation, but was sent inside a ${actual} transaction. ` +
        "Give the outer handler that isolation too, or use propagation: 'new'.",
    );
  }
}

/** An idempotency key came again with another payload. */
export class IdempotencyConflictError extends MediatorHttpError<'IDEMPOTENCY_CONFLICT'> {
  /** @internal */
  constructor(command: string) {
    super(
      'IDEMPOTENCY_CONFLICT',
      409,
      `${command} came with an idempotency key that another payload has used. Use a new key for a new command.`,
      { message: 'This idempotency key was already used for a different request.' },
    );
  }
}

/** An idempotency key is empty, too long or not text. */
export class InvalidIdempotencyKeyError extends MediatorHttpError<'INVALID_IDEMPOTENCY_KEY'> {
  /** @internal */
  constructor(command: string, longest: number) {
    const rule = `An idempotency key is text of 1 to ${longest} characters.`;
    super('INVALID_IDEMPOTENCY_KEY', 400, `${command} has an unusable idempotency key. ${rule}`, {
      message: rule,
    });
  }
}

/** Work that holds a connection needs a second one, and none can become free. */
export class PoolExhaustedError extends Error {
  override readonly name = 'PoolExhaustedError';
  readonly code = 'POOL_EXHAUSTED';

  constructor(size: number) {
    super(
      `This work holds a connection and needs a second one, but the pg.Pool (max: ${size}) has none that can become free. ` +
        "Raise the pool's max above the number of such commands that run at once, " +
        "or replace propagation: 'new' and @WithoutTransaction with a savepoint or an 'after-commit' subscriber.",
    );
  }
}
