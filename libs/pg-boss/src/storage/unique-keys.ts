import type { SqlConnection } from 'nestjs-mediator';
import { jobExists } from './pg-boss-internals.js';

export interface UniqueClaim {
  readonly key: string;
  readonly jobId: string;
  readonly queue: string;
  /** How long the key is held. Without it, until the job has finished. */
  readonly holdFor?: number;
}

/** A condition on the row `k` of the key table. */
export function keyIsHeld(schema: string): string {
  return `coalesce(k.held_until > clock_timestamp(), ${jobExists(schema, 'k', 'pending')})`;
}

/**
 * Resolves to the id of the job that holds the key: the claim's own, or an earlier one's.
 * pg-boss's own uniqueness does not fit: it is a policy of a whole queue, or a window aligned to the
 * clock, and it does not tell which job was first.
 */
export async function claimUniqueKey(
  transaction: SqlConnection,
  schema: string,
  { key, jobId, queue, holdFor }: UniqueClaim,
): Promise<string> {
  const values = [key, jobId, queue, holdFor ?? null];
  const heldUntil = "clock_timestamp() + $4::float8 * interval '1 ms'";
  const first = await transaction.executeSql(
    `insert into ${schema}.mediator_unique_key values ($1, $2, $3, ${heldUntil}, pg_current_xact_id())
     on conflict (key) do update set key = excluded.key
     returning job_id`,
    values,
  );
  if (holderIn(first) === jobId) return jobId;

  // The row is locked now. Only a new statement sees a job whose commit the first one waited for.
  // A key claimed in this transaction counts as held, as its job may be a statement behind.
  const takeover = await transaction.executeSql(
    `update ${schema}.mediator_unique_key k
     set job_id = $2, queue = $3, held_until = ${heldUntil}, claimed_in = pg_current_xact_id()
     where key = $1 and claimed_in <> pg_current_xact_id() and not ${keyIsHeld(schema)}
     returning job_id`,
    values,
  );
  if (takeover.rows.length > 0) return jobId;
  return holderIn(
    await transaction.executeSql(
      `select job_id from ${schema}.mediator_unique_key where key = $1`,
      [key],
    ),
  );
}

function holderIn({ rows }: { rows: unknown[] }): string {
  return (rows[0] as { job_id: string }).job_id;
}
