import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { EnqueueResult, MediatorContext, SqlConnection } from 'nestjs-mediator';
import type { JobStore } from '../storage/job-store.js';
import { isStored } from '../storage/job-table-internals.js';
import type { JobRow } from './job-rows.js';
import { claimUniqueKey, type ClaimOutcome } from './unique-keys.js';

/** The pauses of an enqueue whose key an open transaction is taking: about a second in all. */
const PAUSES_MS = [2, 5, 10, 20, 40, 60, 100, 150, 200, 200, 200];

/**
 * Stores jobs that have a unique key.
 *
 * When an open transaction is taking the key, that one's outcome decides whether ours is a
 * duplicate. It may be waiting for us, so after a short wait ours is kept as a stand-in, which is
 * dropped if the other commits, and is stored under the other's id if it rolls back.
 */
export class UniqueJobs {
  constructor(
    private readonly store: JobStore,
    private readonly context: MediatorContext,
  ) {}

  async add(transaction: SqlConnection | undefined, row: JobRow): Promise<EnqueueResult> {
    const { store } = this;
    const id = randomUUID();
    const attempt = (): Promise<ClaimOutcome> =>
      store.atomically(transaction, (db) => this.claim(db, transaction ? store.db : db, row, id));

    let outcome = await attempt();
    if (outcome.status === 'contested' && !(await this.hasWaited(transaction))) {
      for (const pause of PAUSES_MS) {
        await delay(pause);
        outcome = await attempt();
        if (outcome.status !== 'contested') break;
      }
    }
    if (outcome.status === 'contested') await this.standIn(transaction, row, outcome.jobId);
    return { id: outcome.jobId, duplicate: outcome.status !== 'claimed' };
  }

  /** Stores or drops each stand-in whose rival has ended. */
  async settleStandIns(): Promise<void> {
    const { rows } = await this.store.db.executeSql(
      `select position::text from ${this.table} s order by s.position`,
    );
    for (const { position } of rows as { position: string }[]) await this.trySettle(position);
  }

  private get table(): string {
    return `${this.store.schema}.mediator_stand_in`;
  }

  private async claim(
    db: SqlConnection,
    outside: SqlConnection,
    { queue, data, options, unique }: JobRow,
    jobId: string,
  ): Promise<ClaimOutcome> {
    const { boss, schema } = this.store;
    const outcome = await claimUniqueKey(db, outside, schema, { ...unique!, jobId, queue });
    if (outcome.status === 'claimed') {
      await boss.insert(queue, [{ ...options, id: outcome.jobId, data }], { db });
    }
    return outcome;
  }

  /** A transaction waits in vain only once, however many keys it shares with another. */
  private async hasWaited(transaction: SqlConnection | undefined): Promise<boolean> {
    const sql = `select from ${this.table} where made_in = pg_current_xact_id() limit 1`;
    return transaction !== undefined && (await transaction.executeSql(sql)).rows.length > 0;
  }

  private async standIn(
    transaction: SqlConnection | undefined,
    row: JobRow,
    id: string,
  ): Promise<void> {
    const { rows } = await (transaction ?? this.store.db).executeSql(
      `insert into ${this.table} (job_id, job) values ($1, $2) returning position::text`,
      [id, JSON.stringify(row)],
    );
    const { position } = rows[0] as { position: string };
    // If the rival is still open then, or this process dies, a worker settles it.
    await this.context.afterCommit(() => this.trySettle(position));
  }

  /** One that fails is tried again later, and holds up no other. */
  private trySettle(position: string): Promise<void> {
    return this.settle(position).catch((error: unknown) => this.store.report(error));
  }

  private async settle(position: string): Promise<void> {
    const { store, table } = this;
    const queue = await store.atomically(undefined, async (db) => {
      const { rows } = await db.executeSql(
        `select job_id as id, job from ${table} where position = $1 for update skip locked`,
        [position],
      );
      if (rows.length === 0) return undefined;
      const { id, job } = rows[0] as { id: string; job: string };
      const row = JSON.parse(job) as JobRow;
      const outcome = (await isStored(db, store.schema, id))
        ? undefined
        : await this.claim(db, db, row, id);
      if (outcome?.status === 'contested') return undefined;
      await db.executeSql(`delete from ${table} where position = $1`, [position]);
      return outcome?.status === 'claimed' ? row.queue : undefined;
    });
    if (queue !== undefined) store.announce(queue);
  }
}
