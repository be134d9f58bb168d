import type { Class, Tenant } from 'nestjs-mediator';

/** `'stuck'` means that a step or an undo has failed for good, and its job awaits a retry. */
export type SagaStatus = 'running' | 'completed' | 'aborting' | 'aborted' | 'stuck';

/** One thing that happened to an instance. */
export interface SagaHistoryEntry {
  readonly at: Date;
  readonly type:
    | 'started'
    | 'event'
    | 'timer'
    | 'enqueued'
    | 'succeeded'
    | 'failed'
    | 'cancelled'
    | 'undone'
    | 'dropped'
    | 'stuck'
    | 'completed'
    | 'aborting'
    | 'aborted';
  /** The name of the event, timer or command. */
  readonly name?: string;
  /** An error's message, or the reason for an abort. */
  readonly detail?: string;
}

/** One (tenant, saga, key), as `Sagas` shows it. */
export interface SagaInstance<State = unknown> {
  /** The name given to `@Saga`. */
  readonly saga: string;
  readonly key: string;
  readonly tenant?: Tenant;
  readonly status: SagaStatus;
  readonly state: State;
  /** Why it is stuck, with the job to retry. Or why `state` cannot be read, and is undefined. */
  readonly error?: {
    readonly message: string;
    readonly name?: string;
    readonly code?: string;
    readonly jobId?: string;
  };
  /** What was given to `abort`. */
  readonly reason?: string;
  readonly startedBy?: string;
  readonly createdAt: Date;
  /** When each timer that is set falls due. */
  readonly timers: Readonly<Record<string, Date>>;
  /** The last 100 entries, oldest first. */
  readonly history: readonly SagaHistoryEntry[];
}

/** Narrows and pages `Sagas.list`. */
export interface SagaFilter {
  /** A saga's class or name. */
  readonly saga?: Class | string;
  readonly key?: string;
  readonly status?: SagaStatus;
  /** For use inside `acrossTenants`. It never widens what the context may see. */
  readonly tenantId?: string;
  /** From 1 to 1,000. Default: 100. */
  readonly limit?: number;
  /** The last instance of the previous page. */
  readonly after?: Pick<SagaInstance, 'saga' | 'key' | 'tenant' | 'createdAt'>;
}

/** Reads and aborts the current tenant's instances. `SagasModule` provides it. */
export abstract class Sagas {
  /** Resolves to `undefined` if none has started for that key. `saga` is a class or a name. */
  abstract get<State = unknown>(
    saga: Class | string,
    key: string | number | bigint,
  ): Promise<SagaInstance<State> | undefined>;

  /** Newest first. */
  abstract list(filter?: SagaFilter): Promise<SagaInstance[]>;

  /**
   * Aborts an instance as its own `abort` would, in the open transaction. It does not wait for the
   * undos. Resolves to `false` if there is no such instance, or if it has ended.
   */
  abstract abort(
    saga: Class | string,
    key: string | number | bigint,
    reason: string,
  ): Promise<boolean>;
}
