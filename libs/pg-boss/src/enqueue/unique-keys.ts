import type { SqlConnection } from 'nestjs-mediator';
import { jobExists, movingJobNow, uniqueKeysOfFailed } from '../storage/job-table-internals.js';

export interface UniqueClaim {
  readonly key: string;
  /** The key as release 0.1 made it, where that differs: from unsorted fields, or a UUID in upper case. */
  readonly formerKey?: string;
  /** The id that the job gets, unless another has been promised for the key's next job. */
  readonly jobId: string;
  readonly queue: string;
  /** How long the key is held. Without it, until the job has finished. */
  readonly holdFor?: number;
}

export interface ClaimOutcome {
  /** `contested`: a transaction that is still open is storing the key's job. */
  readonly status: 'claimed' | 'held' | 'contested';
  readonly jobId: string;
}

/** A condition on the row `k` of the key table. */
export function keyIsHeld(schema: string): string {
  // A key claimed in this transaction counts as held, as its job may be a statement behind.
  return `(not ${jobExists(schema, 'k', 'cancelled')} and (
    k.claimed_in is not distinct from pg_current_xact_id_if_assigned()
    or coalesce(k.held_until > ${movingJobNow(schema)}, ${jobExists(schema, 'k', 'pending')})))`;
}

// A transaction's id means nothing on the server to which a dump was restored.
const OF_THIS_SERVER = 'r.server_start = pg_postmaster_start_time()';

/** A condition on the row `r` of the reservation table. */
export const RESERVATION_IS_OPEN = `(${OF_THIS_SERVER}
  and not pg_visible_in_snapshot(r.reserved_in, pg_current_snapshot()))`;

/**
 * Claims a key in `transaction`, and waits for no other: two that waited for each other's keys
 * would deadlock. So the key is first reserved through `outside`, where others see it at once.
 *
 * pg-boss's own uniqueness does not fit: it is a policy of a whole queue, or a window aligned to the
 * clock, and it does not tell which job was first.
 */
export async function claimUniqueKey(
  transaction: SqlConnection,
  outside: SqlConnection,
  schema: string,
  claim: UniqueClaim,
): Promise<ClaimOutcome> {
  const seen = await look(transaction, schema, claim.key);
  const holder =
    seen.holder ?? (claim.formerKey && (await look(transaction, schema, claim.formerKey)).holder);
  if (holder) return { status: 'held', jobId: holder };
  const reserved = await reserve(outside, schema, claim, seen);
  if (reserved.status !== 'claimed') return reserved;

  const { rows } = await transaction.executeSql(
    `insert into ${schema}.mediator_unique_key as k
     values ($1, $2, $3, ${movingJobNow(schema)} + $4::float8 * interval '1 ms', pg_current_xact_id())
     on conflict (key) do update set job_id = excluded.job_id, queue = excluded.queue,
       held_until = excluded.held_until, claimed_in = excluded.claimed_in
     where k.job_id = $5
     returning 1`,
    [claim.key, reserved.jobId, claim.queue, claim.holdFor ?? null, seen.last],
  );
  // Another enqueue of this transaction may have been quicker.
  return rows.length > 0 ? reserved : claimUniqueKey(transaction, outside, schema, claim);
}

/**
 * Gives failed jobs their keys again, ahead of a retry. A key that another job holds, or that an open
 * transaction is taking, stays that job's. It waits for no lock, as the caller may hold it.
 */
export async function retakeUniqueKeys(
  db: SqlConnection,
  schema: string,
  queue: string,
  ids: readonly string[],
): Promise<void> {
  await db.executeSql(
    `with wanted as (${uniqueKeysOfFailed(schema)}), free as (
       select key from ${schema}.mediator_unique_key k
       where key in (select key from wanted) and not ${keyIsHeld(schema)} for update skip locked
     )
     insert into ${schema}.mediator_unique_key
     select distinct on (key) key, id, $1, null::timestamptz, pg_current_xact_id() from wanted w
     where (key in (select key from free)
         or not exists (select from ${schema}.mediator_unique_key k where k.key = w.key))
       and not exists (
         select from ${schema}.mediator_key_reservation r where r.key = w.key and ${RESERVATION_IS_OPEN})
     on conflict (key) do update set job_id = excluded.job_id, queue = excluded.queue,
       held_until = null, claimed_in = excluded.claimed_in
     where excluded.key in (select key from free)`,
    [queue, ids],
  );
}

/** A key as one transaction sees it. */
interface Sighting {
  readonly transaction: string;
  /** The job that had the key last, and the same id if it still holds it. */
  readonly last: string | null;
  readonly holder: string | null;
}

async function look(transaction: SqlConnection, schema: string, key: string): Promise<Sighting> {
  const { rows } = await transaction.executeSql(
    `select pg_current_xact_id()::text as transaction, k.job_id as last,
       case when ${keyIsHeld(schema)} then k.job_id end as holder
     from (select) as one left join ${schema}.mediator_unique_key k on k.key = $1`,
    [key],
  );
  return rows[0] as Sighting;
}

/** An id that was reserved and never stored is kept for the next job, as rivals have been told it. */
async function reserve(
  db: SqlConnection,
  schema: string,
  { key, jobId }: UniqueClaim,
  { transaction, last }: Sighting,
): Promise<ClaimOutcome> {
  const { rows } = await db.executeSql(
    `with held as (
       select job_id from ${schema}.mediator_unique_key k
       where key = $1 and job_id is distinct from $4::uuid and ${keyIsHeld(schema)} and not exists (
         select from ${schema}.mediator_key_reservation where key = $1 and reserved_in = $3::xid8)
     ), reserved as (
       insert into ${schema}.mediator_key_reservation as r (key, job_id, reserved_in, server_start)
       select $1, $2::uuid, $3::xid8, pg_postmaster_start_time() where not exists (select from held)
       on conflict (key) do update set
         job_id = case
           when not ${OF_THIS_SERVER} or (r.reserved_in = $3::xid8 and r.job_id = $4::uuid) then $2::uuid
           when r.reserved_in = $3::xid8 or ${RESERVATION_IS_OPEN} then r.job_id
           when pg_xact_status(r.reserved_in) = 'aborted' then r.job_id
           else $2::uuid end,
         reserved_in = case when ${RESERVATION_IS_OPEN} then r.reserved_in else $3::xid8 end,
         server_start = excluded.server_start
       returning job_id, reserved_in
     )
     select 'held' as status, job_id as "jobId" from held
     union all
     select case when reserved_in = $3::xid8 then 'claimed' else 'contested' end, job_id from reserved`,
    [key, jobId, transaction, last],
  );
  return rows[0] as ClaimOutcome;
}
