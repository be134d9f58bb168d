import { AsyncResource } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import { MediatorConfigurationError, type SqlConnection, type SqlDatabase } from 'nestjs-mediator';
import { PgBoss, systemClock, type Clock } from 'pg-boss';
import { within } from '../deadline.js';
import { JobsStoppedError } from '../errors.js';
import type { JobsSettings } from '../jobs-options.js';
import { Announcer } from './announcer.js';
import { checkAssumptions } from './assumptions.js';
import { channelSql } from './pg-boss-internals.js';
import { ConnectionWatch } from './pool-internals.js';
import { migrationSql, tablesAreCurrent } from './tables.js';

const INSUFFICIENT_PRIVILEGE = '42501';
const REPEAT_REPORT_AFTER_MS = 10_000;
/** What the last statements get at shutdown, before their connections are destroyed. */
const CLOSE_MS = 1_000;

/** The connection to the job tables. It opens at the first need, which may be before start-up ends. */
export class JobStore {
  readonly schema: string;
  /** For polls, retries and time-outs. In SQL, `job_now()` follows it. */
  readonly clock: Clock;
  private readonly logger = new Logger('Jobs');
  /** Timers started during somebody's request would keep its tenant and transaction for good. */
  private readonly outsideAnyRequest = new AsyncResource('JobStore');
  private readonly queues = new Map<string, Promise<void>>();
  private readonly announcer = new Announcer((queues) => this.notify(queues));
  private engine?: PgBoss;
  private opening?: Promise<void>;
  private closed = false;
  private connections?: ConnectionWatch;
  private readonly reportedAt = new Map<string, number>();
  /** Told of each queue that this process is the first to use. */
  onQueue?: (name: string) => void;

  constructor(
    private readonly settings: JobsSettings,
    private readonly database?: SqlDatabase,
  ) {
    this.schema = settings.schema;
    this.clock = settings.options.pgBoss?.clock ?? systemClock;
  }

  /** Only after `open`. */
  get boss(): PgBoss {
    if (!this.engine) throw new JobsStoppedError();
    return this.engine;
  }

  /** pg-boss's own pool, outside any transaction. Only after `open`. */
  get db(): SqlConnection {
    return this.boss.getDb();
  }

  /** The app's open transaction, if there is one. */
  get transaction(): SqlConnection | undefined {
    return this.database?.currentTransaction();
  }

  open(): Promise<void> {
    if (this.closed) return Promise.reject(new JobsStoppedError());
    return (this.opening ??= this.detached(() => this.connect()).catch((error: unknown) => {
      this.opening = undefined;
      throw error;
    }));
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.opening?.catch(() => undefined);
    const stop = (): Promise<void> | undefined => this.engine?.stop({ graceful: false });
    const stopped = this.announcer
      .idle()
      .then(stop)
      .catch((error: unknown) => this.report(error));
    await within(CLOSE_MS, stopped);
    this.connections?.close();
    await within(CLOSE_MS, stopped);
    this.engine = undefined;
  }

  detached<T>(run: () => T): T {
    return this.outsideAnyRequest.runInAsyncScope(run);
  }

  /** Runs `work` in the given transaction, or else in a new one. */
  async atomically<T>(
    transaction: SqlConnection | undefined,
    work: (transaction: SqlConnection) => Promise<T>,
  ): Promise<T> {
    if (transaction) return work(transaction);
    const own = await this.boss.getDb().beginTransaction!();
    try {
      const result = await work(own.db);
      await own.commit();
      return result;
    } catch (error) {
      await own.rollback();
      throw error;
    }
  }

  /** Creates the queue, and lists it so that workers find it and leave other apps' queues alone. */
  ensureQueue(name: string): Promise<void> {
    let created = this.queues.get(name);
    if (!created) {
      created = this.detached(async () => {
        await this.boss.createQueue(name);
        // With `notify`, which release 0.1 set, pg-boss would notify inside the app's transaction.
        await this.boss.updateQueue(name, { notify: false });
        await this.db.executeSql(
          `insert into ${this.schema}.mediator_queue values ($1) on conflict do nothing`,
          [name],
        );
        this.onQueue?.(name);
      });
      this.queues.set(name, created);
      created.catch(() => this.queues.delete(name));
    }
    return created;
  }

  /** Wakes the queue's idle workers. Call it after the commit. It does not wait, or throw. */
  announce(queue: string): void {
    if (!this.closed) this.detached(() => this.announcer.add(queue));
  }

  async queueNames(): Promise<string[]> {
    const { rows } = await this.db.executeSql(`select name from ${this.schema}.mediator_queue`);
    return rows.map((row) => (row as { name: string }).name);
  }

  /** Logs an error of the engine's. While the database is down, every poller repeats the same one. */
  report(error: unknown): void {
    // A host name with several addresses fails with an error that has a code and no message.
    const { message: text, code } = Object(error) as { message?: string; code?: string };
    const message = (text || code || String(error)).replace(/ \(Queue: .*\)$/, '');
    const now = Date.now();
    for (const [each, at] of this.reportedAt) {
      if (now - at >= REPEAT_REPORT_AFTER_MS) this.reportedAt.delete(each);
    }
    if (this.reportedAt.has(message)) return;
    this.reportedAt.set(message, now);
    this.logger.error(`pg-boss: ${message}`);
  }

  private async notify(queues: string[]): Promise<void> {
    const sql = `select pg_notify(${channelSql(this.schema)}, queue) from unnest($1::text[]) queue`;
    try {
      await this.db.executeSql(sql, [queues]);
    } catch (error) {
      this.report(error);
    }
  }

  private async connect(): Promise<void> {
    const { options, schema, migrate, worker, lostAfter } = this.settings;
    const { connectionString } = options;
    const connection = connectionString
      ? { connectionString }
      : await this.database?.connectionOptions();
    const checkSeconds = Math.min(60, Math.ceil(lostAfter / 2_000));
    const patience = Math.min(5_000, lostAfter / 4);
    const connections = new ConnectionWatch(
      patience,
      (error) => this.report(error),
      () => this.database?.distrustConnections?.(patience),
    );
    const { stream } = { ...connection, ...options.pgBoss } as { stream?: unknown };
    const boss = new PgBoss({
      ...connection,
      schema,
      migrate,
      max: 10,
      supervise: Boolean(worker),
      schedule: Boolean(worker),
      notifyHeartbeatIntervalMs: patience,
      notifyHeartbeatTimeoutMs: patience,
      superviseIntervalSeconds: checkSeconds,
      monitorIntervalSeconds: checkSeconds,
      cronMonitorIntervalSeconds: 5,
      // Its spans cover whole batches, and would become the parents of unrelated jobs.
      openTelemetry: { enabled: false },
      ...options.pgBoss,
      // The worker listens by itself.
      useListenNotify: false,
      ...{ stream: connections.stream(stream) },
    });
    boss.on('error', (error) => this.report(error));
    boss.on('warning', ({ message }) => this.logger.warn(`pg-boss: ${message}`));
    try {
      await boss.start();
      connections.watch(boss);
      if (connectionString) await this.assertSameDatabase(boss.getDb());
      await checkAssumptions(boss.getDb(), schema);
      await this.migrate(boss.getDb());
    } catch (error) {
      await boss.stop({ graceful: false });
      connections.close();
      if (!migrate && /requires migrations/.test(String(error))) throw this.otherVersion();
      throw !migrate && /not installed/.test(String(error)) ? this.notMigrated() : error;
    }
    this.engine = boss;
    this.connections = connections;
  }

  private async migrate(db: SqlConnection): Promise<void> {
    if (await tablesAreCurrent(db, this.schema)) return;
    if (!this.settings.migrate) throw this.outOfDate('JobsModule has migrate: false');
    await db.executeSql(migrationSql(this.schema)).catch((error: unknown) => {
      const { code, message } = error as { code?: string; message: string };
      if (code !== INSUFFICIENT_PRIVILEGE) throw error;
      throw this.outOfDate(`JobsModule's role may not change the schema (${message})`);
    });
  }

  private notMigrated(): Error {
    return new MediatorConfigurationError([
      `JobsModule has migrate: false, and its tables in the schema "${this.schema}" are missing. ` +
        `Start once with migrate: true, or run each entry of jobsSchemaSql({ schema: '${this.schema}' }) in a migration.`,
    ]);
  }

  private outOfDate(cause: string): Error {
    return new MediatorConfigurationError([
      `${cause}, and its tables in the schema "${this.schema}" are out of date. ` +
        `As their owner, run the SQL of jobsSchemaSql({ schema: '${this.schema}' }).at(-1), from nestjs-mediator/pg-boss, ` +
        'or start once with migrate: true. Stored jobs are kept, and processes of the earlier release keep working.',
    ]);
  }

  private otherVersion(): Error {
    return new MediatorConfigurationError([
      `JobsModule has migrate: false, and the tables in the schema "${this.schema}" are of an older or newer pg-boss than this process has. ` +
        'Start with migrate: true, which upgrades older tables and leaves newer ones as they are.',
    ]);
  }

  private async assertSameDatabase(db: SqlConnection): Promise<void> {
    if (!this.database) return;
    const sql =
      'select current_database() || extract(epoch from pg_postmaster_start_time()) as identity';
    const [ours, theirs] = await Promise.all([db.executeSql(sql), this.database.executeSql(sql)]);
    if (JSON.stringify(ours.rows) === JSON.stringify(theirs.rows)) return;
    throw new MediatorConfigurationError([
      "JobsModule's connectionString names another database than the ORM's, so a job could not commit with its command. " +
        'Remove connectionString, or point it at the same database.',
    ]);
  }
}
