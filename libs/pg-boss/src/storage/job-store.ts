import { AsyncResource } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import type { SqlConnection, SqlDatabase } from 'nestjs-mediator';
import { type PgBoss, systemClock, type Clock } from 'pg-boss';
import { JobsStoppedError } from '../errors.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { Announcer } from './announcer.js';
import { within } from './deadline.js';
import { channelSql } from './pg-boss-internals.js';
import type { ConnectionWatch } from './pool-internals.js';
import { startEngine } from './start-engine.js';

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
    const { boss, connections } = await startEngine(this.settings, this.database, (error) =>
      this.report(error),
    );
    this.engine = boss;
    this.connections = connections;
  }
}
