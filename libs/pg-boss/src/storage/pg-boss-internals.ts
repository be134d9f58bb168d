// All that relies on pg-boss's job table or on the text of its SQL, where it has no method for it.
import type { FailedJobFilter, SqlConnection } from 'nestjs-mediator';
import { getConstructionPlans, type Job } from 'pg-boss';
import { handedBack } from '../envelope.js';

export interface FailedRow {
  readonly id: string;
  readonly queue: string;
  readonly data: unknown;
  readonly output: unknown;
  readonly retryCount: number;
  /** Epoch milliseconds, as text: the app may have replaced node-postgres's type parsers. */
  readonly failedAt: string;
}

/** A condition: the job that the row `alias` names by `queue` and `job_id` is in such a state. */
export function jobExists(schema: string, alias: string, state: 'pending' | 'unfinished'): string {
  const test = state === 'pending' ? "< 'completed'" : "<> 'completed'";
  return `exists (select from ${schema}.job j
    where j.name = ${alias}.queue and j.id = ${alias}.job_id and j.state ${test})`;
}

export async function selectFailed(
  db: SqlConnection,
  schema: string,
  filter: FailedJobFilter & { readonly id?: string },
): Promise<FailedRow[]> {
  const failedAt = 'floor(extract(epoch from j.completed_on) * 1000)::bigint';
  const { rows } = await db.executeSql(
    `select j.id, j.name as queue, j.data, j.output, j.retry_count as "retryCount",
       ${failedAt}::text as "failedAt"
     from ${schema}.job j
     where j.state = 'failed'
       and j.name = any (array(select name from ${schema}.mediator_queue))
       and ($1::uuid is null or j.id = $1)
       and ($2::text is null or j.name = $2)
       and ($3::text is null or j.data ->> 'name' = $3)
       and ($4::text is null or j.data #>> '{context,tenant,id}' = $4)
       and ($5::text is null or j.data -> 'tags' ? $5)
       and ($6::bigint is null or (${failedAt}, j.id) < ($6, $7::uuid))
     order by ${failedAt} desc, j.id desc
     limit $8`,
    [
      filter.id,
      filter.queue,
      filter.name,
      filter.tenantId,
      filter.tag,
      filter.after?.failedAt.getTime(),
      filter.after?.id,
      filter.limit,
    ],
  );
  return rows as FailedRow[];
}

/** Deletes a job only while it is failed, and with it the jobs that can then never start. */
export async function deleteFailed(
  db: SqlConnection,
  schema: string,
  queue: string,
  id: string,
): Promise<boolean> {
  const { rows } = await db.executeSql(
    `with recursive failed as (
       delete from ${schema}.job where name = $1 and id = $2 and state = 'failed' returning name, id
     ), doomed as (
       select name, id from failed
       union
       select d.child_name, d.child_id
       from ${schema}.job_dependency d join doomed p on d.parent_name = p.name and d.parent_id = p.id
     ), waiting as (
       delete from ${schema}.job j using doomed d where j.name = d.name and j.id = d.id and j.blocked
     )
     select from failed`,
    [queue, id],
  );
  return rows.length > 0;
}

/** Hands claimed jobs back at once, with one more attempt for the one that they did not get. */
export async function release(
  db: SqlConnection,
  schema: string,
  queue: string,
  jobs: readonly Job<unknown>[],
): Promise<void> {
  await db.executeSql(
    `update ${schema}.job j
     set state = 'retry', retry_limit = retry_limit + 1, heartbeat_on = null,
       data = case when jsonb_typeof(data) = 'object'
         then data || jsonb_build_object('handedBack', claim.handed_back + 1) else data end
     from unnest($2::uuid[], $3::int[], $4::int[]) as claim (id, retry_count, handed_back)
     where j.name = $1 and j.id = claim.id and j.retry_count = claim.retry_count
       and j.state = 'active'`,
    [
      queue,
      jobs.map((job) => job.id),
      jobs.map((job) => job.retryCount),
      jobs.map((job) => handedBack(job.data)),
    ],
  );
}

/** A condition on the job table. pg-boss has one retention for completed and failed jobs alike. */
export function completedBefore(schema: string, cutoff: string): string {
  return `state = 'completed' and not blocking and completed_on < ${cutoff}
    and name = any (array(select name from ${schema}.mediator_queue))`;
}

/** pg-boss wraps its script in a transaction, whose COMMIT would end the migration that runs it. */
export function constructionSql(schema: string): string {
  return getConstructionPlans(schema).replace(/^\s*BEGIN;|COMMIT;\s*$/g, '');
}

/** An expression: the channel on which pg-boss names a queue that has a new job. */
export function channelSql(schema: string): string {
  return `('pgboss_' || left(encode(sha224('${schema}'::bytea), 'hex'), 24))`;
}
