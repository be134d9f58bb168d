import { type Principal, shown, type Tenant } from 'nestjs-mediator';
import type { ConstructorOptions } from 'pg-boss';
import {
  DAY,
  listOf,
  matching,
  ofType,
  problemsIn,
  queueName,
  SCHEMA_NAME,
  wholeNumber,
} from './option-rules.js';

/** Who a job runs for, as it was when the job was enqueued. */
export interface StoredContext {
  readonly tenant?: Tenant;
  /** Only `id` and `permissions` are stored. */
  readonly principal?: Principal;
  readonly correlationId?: string;
}

/** How a process runs jobs. Durations are in ms. */
export interface JobWorkerOptions {
  /** The queues that this process serves. Default: all. */
  readonly queues?: readonly string[];
  /** Jobs that this process runs at once in each queue: one number, or one a queue. Default: 10. */
  readonly concurrency?: number | Readonly<Record<string, number>>;
  /** How often to look for delayed jobs and retries; new jobs wake a worker. Default: 1,000. */
  readonly pollInterval?: number;
  /** How long running jobs get to finish at shutdown, before they are aborted. Default: 10,000. */
  readonly shutdownTimeout?: number;
  /** How long a job that no worker knows waits for one, before it fails. Default: 24 hours. */
  readonly failUnknownAfter?: number;
  /** Says that the schema's other workers are this app's, though most of their jobs differ. */
  readonly sameApp?: boolean;
}

/** The options of `JobsModule.forRoot`. Durations are in ms. */
export interface JobsOptions {
  /** `false` for a process that only enqueues. Default: `true`. */
  readonly worker?: boolean | JobWorkerOptions;
  /** Default: the database of `PostgresModule` or `MikroOrmMediatorModule`. */
  readonly connectionString?: string;
  /** Default: `pgboss`. */
  readonly schema?: string;
  /** Creates and upgrades the tables at start-up. Default: `true`. */
  readonly migrate?: boolean;
  /** Runs before each job. What it returns replaces the stored values, such as stale permissions. */
  readonly restoreContext?: (
    stored: StoredContext,
  ) => StoredContext | undefined | Promise<StoredContext | undefined>;
  /** How long finished jobs are kept. Default: 7 days if completed, 30 if failed. */
  readonly retention?: { readonly completed?: number; readonly failed?: number };
  /** The largest message, in bytes of JSON. Default: 262,144. */
  readonly maxPayloadBytes?: number;
  /** How long a worker may be silent before its jobs go to another. Default: 20,000. */
  readonly lostAfter?: number;
  /** Passed to pg-boss last, for settings such as `max`, `ssl` or `persistQueueStats`. */
  readonly pgBoss?: Omit<ConstructorOptions, 'db' | 'schema' | 'migrate' | 'connectionString'>;
}

export const JOBS_OPTIONS = Symbol.for('nestjs-mediator:jobs-options');

const concurrency = wholeNumber(1, 1_000);

/** The options with their defaults. */
export class JobsSettings {
  readonly schema: string;
  readonly migrate: boolean;
  readonly lostAfter: number;
  readonly retention: { readonly completed: number; readonly failed: number };
  /** Absent in a process that runs no jobs. */
  readonly worker?: JobWorkerOptions &
    Required<Pick<JobWorkerOptions, 'pollInterval' | 'shutdownTimeout' | 'failUnknownAfter'>>;

  constructor(
    readonly options: JobsOptions,
    workerDisabled = false,
  ) {
    this.schema = options.schema ?? 'pgboss';
    this.migrate = options.migrate ?? true;
    this.lostAfter = options.lostAfter ?? 20_000;
    const completed = options.retention?.completed ?? 7 * DAY;
    const failed = options.retention?.failed ?? Math.max(completed, 30 * DAY);
    this.retention = { completed, failed };
    if (workerDisabled || options.worker === false) return;
    const worker = typeof options.worker === 'object' ? options.worker : {};
    this.worker = {
      ...worker,
      pollInterval: worker?.pollInterval ?? 1_000,
      shutdownTimeout: worker?.shutdownTimeout ?? 10_000,
      failUnknownAfter: worker?.failUnknownAfter ?? DAY,
    };
  }

  serves(queue: string): boolean {
    return this.worker !== undefined && (this.worker.queues?.includes(queue) ?? true);
  }

  concurrencyOf(queue: string): number {
    const given = this.worker?.concurrency ?? {};
    if (typeof given === 'number') return given;
    return (Object.hasOwn(given, queue) ? given[queue] : undefined) ?? 10;
  }
}

export function problemsInOptions(options: JobsOptions): string[] {
  const worker = typeof options.worker === 'object' ? options.worker : undefined;
  const perQueue = (typeof worker?.concurrency === 'object' && worker.concurrency) || {};
  const retention = wholeNumber(1_000, 3_650 * DAY);
  return [
    ...problemsIn(options, {
      worker: ofType('boolean', 'object'),
      connectionString: matching(/./, 'a PostgreSQL URL'),
      schema: matching(SCHEMA_NAME, 'up to 50 lower-case letters, digits and underscores'),
      migrate: ofType('boolean'),
      restoreContext: ofType('function'),
      retention: ofType('object'),
      maxPayloadBytes: wholeNumber(1, 16 * 1024 * 1024),
      lostAfter: wholeNumber(10_000, DAY),
      pgBoss: ofType('object'),
    }),
    ...problemsIn(worker ?? {}, {
      queues: listOf(queueName),
      concurrency: (value) => (value === perQueue ? undefined : concurrency(value)),
      pollInterval: wholeNumber(500, DAY),
      shutdownTimeout: wholeNumber(0, DAY),
      failUnknownAfter: wholeNumber(10_000, 30 * DAY),
      sameApp: ofType('boolean'),
    }),
    ...Object.entries(perQueue).flatMap(([queue, value]) => {
      const wanted = concurrency(value);
      return wanted
        ? `concurrency must be ${wanted}, but got ${shown(value)} for ${shown(queue)}.`
        : [];
    }),
    ...problemsIn(options.retention ?? {}, { completed: retention, failed: retention }),
  ].map((problem) => `JobsModule: ${problem}`);
}
