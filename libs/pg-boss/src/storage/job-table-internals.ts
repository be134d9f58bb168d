// Conditions on pg-boss's job table, which it has no method for, and its clock as SQL.
import type { SqlConnection } from 'nestjs-mediator';

const STATES = {
  pending: "< 'completed'",
  unfinished: "<> 'completed'",
  cancelled: "= 'cancelled'",
};

/** A condition: the job that the row `alias` names by `queue` and `job_id` is in such a state. */
export function jobExists(schema: string, alias: string, state: keyof typeof STATES): string {
  return `exists (select from ${schema}.job j
    where j.name = ${alias}.queue and j.id = ${alias}.job_id and j.state ${STATES[state]})`;
}

/** A condition: the job `alias` is in a queue of this library's. It lets a look-up by id use the key. */
export function inOurQueues(schema: string, alias: string): string {
  return `${alias}.name = any (array(select name from ${schema}.mediator_queue))`;
}

export async function isStored(db: SqlConnection, schema: string, id: string): Promise<boolean> {
  const sql = `select from ${schema}.job j where ${inOurQueues(schema, 'j')} and j.id = $1`;
  return (await db.executeSql(sql, [id])).rows.length > 0;
}

/** A query: the `id` and unique `key` of each failed job among the ids `$2` of the queue `$1`. */
export function uniqueKeysOfFailed(schema: string): string {
  return `select id, data ->> 'uniqueKey' as key from ${schema}.job
    where name = $1::text and id = any ($2::uuid[]) and state = 'failed' and data ->> 'uniqueKey' is not null`;
}

/** A condition on the job `k`. pg-boss has one retention for completed and failed jobs alike. */
export function completedBefore(schema: string, cutoff: string): string {
  return `k.state = 'completed' and not k.blocking and k.completed_on < ${cutoff}
    and ${inOurQueues(schema, 'k')}`;
}

/** The query `doomed`: the jobs of the query `roots`, and all that wait for them. */
export function withDependents(schema: string, roots: string): string {
  return `doomed as (
    select name, id from ${roots}
    union
    select d.child_name, d.child_id
    from ${schema}.job_dependency d join doomed p on d.parent_name = p.name and d.parent_id = p.id
  )`;
}

/**
 * Deletes the jobs that wait for one that is gone, and those that wait for them. pg-boss lowers a
 * job's `pending_dependencies` in the statement that clears its parent's `blocking`.
 */
export async function deleteOrphans(
  db: SqlConnection,
  schema: string,
): Promise<{ id: string; name: string | null }[]> {
  const { rows } = await db.executeSql(
    `with recursive orphans as (
       select j.name, j.id from ${schema}.job j
       where ${inOurQueues(schema, 'j')} and j.state = 'created' and j.blocked
         and j.pending_dependencies > (
           select count(*) from ${schema}.job_dependency d
           join ${schema}.job p on p.name = d.parent_name and p.id = d.parent_id
           where d.child_name = j.name and d.child_id = j.id and p.blocking)
     ), ${withDependents(schema, 'orphans')}
     delete from ${schema}.job j using doomed d
     where j.name = d.name and j.id = d.id and j.state = 'created' and j.blocked
     returning j.id, j.data ->> 'name' as name`,
  );
  return rows as { id: string; name: string | null }[];
}

/** The order of failed jobs: by the millisecond, which is all that a `Date` holds, and then by id. */
export const FAILED_AT = "date_trunc('milliseconds', completed_on at time zone 'UTC')";

/** pg-boss's index on `completed_on` has every completed job in it too. */
export function failedJobsIndexSql(schema: string): string {
  return `create index mediator_failed_job on ${schema}.job (${FAILED_AT}, id) where state = 'failed';`;
}

/** The time by which jobs fall due: the database's, or a test clock's. It stands still in a transaction. */
export function jobNow(schema: string): string {
  return `${schema}.job_now()`;
}

/** The jobs' clock, which also moves within a transaction. */
export function movingJobNow(schema: string): string {
  return `(${jobNow(schema)} + (statement_timestamp() - now()))`;
}

/**
 * Gives a new job its place in the queue as of this statement, or as of its due time if that is
 * later. pg-boss dates it from its transaction's `BEGIN`.
 */
export async function queueAsOfNow(
  db: SqlConnection,
  schema: string,
  queue: string,
  id: string,
): Promise<void> {
  // Shown a name that its statistics lack, the planner may scan the whole queue.
  await db.executeSql(
    `update ${schema}.job set created_on = greatest(start_after, ${movingJobNow(schema)})
     where name = (select $1::text) and id = $2`,
    [queue, id],
  );
}

/** Epoch milliseconds, as text: the app may have replaced node-postgres's type parsers. */
export function epochMs(time: string): string {
  return `floor(extract(epoch from ${time}) * 1000)::bigint::text`;
}
