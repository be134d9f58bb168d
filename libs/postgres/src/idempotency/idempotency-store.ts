import {
  Inject,
  Injectable,
  Logger,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { AsyncLocalStorage } from 'node:async_hooks';
import { MediatorPlans, type SqlConnection, SqlDatabase } from 'nestjs-mediator';
import { DATABASE_OPTIONS, type DatabaseOptions } from '../options.js';
import { IDEMPOTENT } from './idempotent.js';

const DAY = 86_400_000;
const PRUNE_EVERY = 3_600_000;
const PRUNE_BATCH = 5000;

export const FORMAT = 1;

export interface Stored {
  readonly format: number;
  readonly fingerprint: string;
  /** JSON. Null while the command that claimed the key is still running. */
  readonly result: string | null;
}

/**
 * The statements that create the table of `@Idempotent`. The module runs them when the table is
 * missing; put them in a migration if the app's database user may not create a schema.
 */
export function idempotencySql(): string[] {
  return [
    'create schema if not exists mediator',
    'create table if not exists mediator.idempotency (' +
      'key text primary key, format smallint not null, fingerprint text not null, result jsonb, expires_at timestamptz not null)',
    'create index if not exists idempotency_expires_at on mediator.idempotency (expires_at)',
  ];
}

/** The table of keys and results. It is used as the login role, so a tenant's SQL cannot read it. */
@Injectable()
export class IdempotencyStore implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly logger = new Logger('Idempotency');
  // A timer that a command starts must not inherit that command's transaction.
  private readonly outsideDispatch = AsyncLocalStorage.snapshot();
  private exists = false;
  private stopped = false;
  private timer: NodeJS.Timeout | undefined;
  private pruning: Promise<void> | undefined;

  constructor(
    @Inject(SqlDatabase) private readonly database: SqlDatabase,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(DATABASE_OPTIONS) private readonly options: DatabaseOptions,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    if (!(await this.plans.all()).some((plan) => plan.read(IDEMPOTENT).length > 0)) return;
    await this.createIfMissing(this.database);
    this.ready();
  }

  async onModuleDestroy(): Promise<void> {
    this.stopped = true;
    clearInterval(this.timer);
    await this.pruning;
  }

  /**
   * Takes the key for this transaction, or gives what is stored under it. While another transaction
   * holds the key, the primary key makes this one wait for its outcome.
   */
  async claim(
    transaction: SqlConnection,
    key: string,
    fingerprint: string,
  ): Promise<Stored | undefined> {
    await this.prepare(transaction);
    const claimed = await transaction.executeSql(
      `insert into mediator.idempotency as stored (key, format, fingerprint, expires_at)
       values ($1, $2, $3, now() + $4 * interval '1 millisecond')
       on conflict (key) do update
       set format = excluded.format, fingerprint = excluded.fingerprint, result = null, expires_at = excluded.expires_at
       where stored.expires_at <= now()
       returning key`,
      [key, FORMAT, fingerprint, this.options.idempotency?.retention ?? DAY],
    );
    if (claimed.rows.length > 0) return undefined;
    const { rows } = await transaction.executeSql(
      'select format, fingerprint, result::text from mediator.idempotency where key = $1',
      [key],
    );
    return rows[0] as Stored;
  }

  async has(transaction: SqlConnection, key: string): Promise<boolean> {
    await this.prepare(transaction);
    const { rows } = await transaction.executeSql(
      'select 1 from mediator.idempotency where key = $1 and expires_at > now()',
      [key],
    );
    return rows.length > 0;
  }

  async save(transaction: SqlConnection, key: string, result: string): Promise<void> {
    await transaction.executeSql('update mediator.idempotency set result = $2 where key = $1', [
      key,
      result,
    ]);
  }

  // Reached by a handler of a lazy module. A table made here is gone again after a rollback.
  private async prepare(transaction: SqlConnection): Promise<void> {
    if (!this.exists && !(await this.createIfMissing(transaction))) this.ready();
  }

  private async createIfMissing(connection: SqlConnection): Promise<boolean> {
    const { rows } = await connection.executeSql(
      "select 1 where to_regclass('mediator.idempotency') is null",
    );
    if (rows.length === 0) return false;
    // "if not exists" alone fails when two processes start at once.
    await connection.executeSql(
      ["select pg_advisory_xact_lock(hashtext('mediator.idempotency'))", ...idempotencySql()].join(
        '; ',
      ),
    );
    return true;
  }

  private ready(): void {
    if (this.exists || this.stopped) return;
    this.exists = true;
    const prune = (): void => {
      this.pruning ??= this.prune()
        .catch((error: unknown) =>
          this.logger.warn(`Expired keys were not pruned: ${String(error)}`),
        )
        .finally(() => (this.pruning = undefined));
    };
    this.outsideDispatch(() => {
      this.timer = setInterval(prune, PRUNE_EVERY).unref();
      prune();
    });
  }

  private async prune(): Promise<void> {
    for (let more = true; more;) {
      const { rows } = await this.database.executeSql(
        `delete from mediator.idempotency where key in (
           select key from mediator.idempotency where expires_at <= now() limit ${PRUNE_BATCH} for update skip locked)
         returning 1`,
      );
      more = rows.length === PRUNE_BATCH && !this.stopped;
    }
  }
}
