import type { SqlConnection } from 'nestjs-mediator';
import { completedBefore, jobExists } from './pg-boss-internals.js';
import { keyIsHeld } from './unique-keys.js';

const ROWS_PER_STATEMENT = 10_000;

/** Deletes completed jobs and receipts older than `retention`, and unique keys that are free. */
export async function prune(db: SqlConnection, schema: string, retention: number): Promise<void> {
  const cutoff = `now() - interval '${retention} ms'`;
  const targets = [
    ['job', 'name, id', completedBefore(schema, cutoff)],
    [
      'mediator_receipt',
      'job_id',
      // A job that can still be retried keeps its receipt, however old.
      `created_on < ${cutoff} and not ${jobExists(schema, 'k', 'unfinished')}`,
    ],
    // The job's id is part of the match, so a key that was taken over meanwhile stays.
    ['mediator_unique_key', 'key, job_id', `not ${keyIsHeld(schema)}`],
  ];
  for (const [table, columns, condition] of targets) {
    let deleted: number;
    do {
      const { rows } = await db.executeSql(
        `delete from ${schema}.${table} where (${columns}) in (
           select ${columns} from ${schema}.${table} k where ${condition} limit ${ROWS_PER_STATEMENT}
         ) returning 1`,
      );
      deleted = rows.length;
    } while (deleted === ROWS_PER_STATEMENT);
  }
}
