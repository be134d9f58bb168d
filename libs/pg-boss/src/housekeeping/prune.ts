import { keyIsHeld, RESERVATION_IS_OPEN } from '../enqueue/unique-keys.js';
import type { JobStore } from '../storage/job-store.js';
import { completedBefore, jobExists, jobNow } from '../storage/job-table-internals.js';

const ROWS_PER_STATEMENT = 10_000;

/**
 * Deletes completed jobs and receipts older than `retention`, and unique keys that are free. A
 * table that cannot be pruned is reported, and does not keep the others from it.
 */
export async function prune(store: JobStore, retention: number): Promise<void> {
  const { db, schema } = store;
  // Before PostgreSQL 15, a number in an interval's text has to fit 32 bits.
  const cutoff = `${jobNow(schema)} - ${retention}::float8 * interval '1 ms'`;
  const targets = [
    ['job', 'k', 'name, id', completedBefore(schema, cutoff)],
    [
      'mediator_receipt',
      'k',
      'job_id',
      // A job that can still be retried keeps its receipt, however old.
      `created_on < ${cutoff} and not ${jobExists(schema, 'k', 'unfinished')}`,
    ],
    ['mediator_key_reservation', 'r', 'key', `not ${RESERVATION_IS_OPEN}`],
    // The job's id is part of the match, so a key that was taken over meanwhile stays.
    ['mediator_unique_key', 'k', 'key, job_id', `not ${keyIsHeld(schema)}`],
  ];
  for (const [table, alias, columns, condition] of targets) {
    try {
      let deleted: number;
      do {
        // Waiting for a row that a command has locked could deadlock that command.
        const { rows } = await db.executeSql(
          `delete from ${schema}.${table} where (${columns}) in (
             select ${columns} from ${schema}.${table} ${alias} where ${condition}
             limit ${ROWS_PER_STATEMENT} for update skip locked
           ) returning 1`,
        );
        deleted = rows.length;
      } while (deleted === ROWS_PER_STATEMENT);
    } catch (error) {
      store.report(new Error(`Could not prune ${table}: ${(error as Error).message}`));
    }
  }
}
