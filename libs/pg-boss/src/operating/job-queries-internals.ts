// What an operator asks of pg-boss's job table. Its own methods need a job's queue, give counts that
// are up to a minute old, and cannot filter or page by state.
import type { FailedJobFilter, SqlConnection } from 'nestjs-mediator';
import {
  epochMs,
  FAILED_AT,
  inOurQueues,
  jobNow,
  withDependents,
} from '../storage/job-table-internals.js';

/** Times are epoch milliseconds, as text. */
export interface StoredJob {
  readonly id: string;
  readonly queue: string;
  readonly state: 'created' | 'retry' | 'active' | 'completed' | 'cancelled' | 'failed';
  readonly data: unknown;
  readonly output: unknown;
  readonly retryCount: number;
  readonly startAfter: string;
  readonly startedOn: string | null;
  readonly completedOn: string | null;
}

const COLUMNS = `j.id, j.name as queue, j.state::text, j.data, j.output, j.retry_count as "retryCount",
  ${epochMs('j.start_after')} as "startAfter", ${epochMs('j.started_on')} as "startedOn",
  ${epochMs('j.completed_on')} as "completedOn"`;

export async function selectJob(
  db: SqlConnection,
  schema: string,
  id: string,
): Promise<StoredJob | undefined> {
  const { rows } = await db.executeSql(
    `select ${COLUMNS} from ${schema}.job j where ${inOurQueues(schema, 'j')} and j.id = $1`,
    [id],
  );
  return rows[0] as StoredJob | undefined;
}

/** Newest first. It changes a setting of `transaction`, which must be its own. */
export async function selectFailed(
  transaction: SqlConnection,
  schema: string,
  { queue, name, tenantId, tag, after, limit }: FailedJobFilter,
  tenantIgnoresCase: boolean,
): Promise<StoredJob[]> {
  const tenant = "j.data #>> '{context,tenant,id}'";
  // After a burst of failures the planner still expects few, and would fetch and sort them all.
  await transaction.executeSql('set local enable_sort = off; set local jit = off');
  const { rows } = await transaction.executeSql(
    `select ${COLUMNS} from ${schema}.job j
     where j.state = 'failed' and ${inOurQueues(schema, 'j')}
       and ($1::text is null or j.name = $1)
       and ($2::text is null or j.data ->> 'name' = $2)
       and ($3::text is null or ${tenantIgnoresCase ? `lower(${tenant}) = lower($3)` : `${tenant} = $3`})
       and ($4::text is null or j.data -> 'tags' ? $4)
       and ($5::timestamp is null or (${FAILED_AT}, j.id) < ($5, $6::uuid))
     order by ${FAILED_AT} desc, j.id desc
     limit $7`,
    [queue, name, tenantId, tag, after?.failedAt.toISOString(), after?.id, limit],
  );
  return rows as StoredJob[];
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
     ), ${withDependents(schema, 'failed')}, waiting as (
       delete from ${schema}.job j using doomed d where j.name = d.name and j.id = d.id and j.blocked
     )
     select from failed`,
    [queue, id],
  );
  return rows.length > 0;
}

interface LockedJob {
  readonly queue: string;
  readonly id: string;
  readonly claimedOn: string | null;
}

/**
 * Keeps workers from a waiting job and from those that wait for it, until the transaction ends, and
 * lists them. pg-boss's `cancel` alone would also take a job that has just started.
 */
export async function lockWaiting(
  transaction: SqlConnection,
  schema: string,
  queue: string,
  id: string,
): Promise<LockedJob[]> {
  const { rows } = await transaction.executeSql(
    `with recursive root as (select $1::text as name, $2::uuid as id), ${withDependents(schema, 'root')}
     select j.name as queue, j.id, j.started_on::text as "claimedOn"
     from ${schema}.job j join doomed using (name, id)
     where j.state < 'active' order by j.name, j.id for update of j`,
    [queue, id],
  );
  return rows as LockedJob[];
}

export type QueueCounts = Record<
  'queue' | 'waiting' | 'running' | 'failed' | 'age' | 'paused',
  string
>;

export async function countJobs(db: SqlConnection, schema: string): Promise<QueueCounts[]> {
  const now = jobNow(schema);
  const { rows } = await db.executeSql(
    `select q.name as queue, (q.paused_on is not null)::text as paused,
       (${count("in ('created', 'retry')")}) as waiting,
       (${count("= 'active'")}) as running,
       (${count("= 'failed'")}) as failed,
       (select coalesce(${epochMs(`${now} - min(greatest(j.start_after, j.created_on))`)}, '0')
        from ${schema}.job j
        where j.name = q.name and j.state < 'active' and not j.blocked and j.start_after <= ${now}
       ) as age
     from ${schema}.queue q where ${inOurQueues(schema, 'q')} order by q.name collate "C"`,
  );
  return rows as QueueCounts[];

  function count(state: string): string {
    return `select count(*)::text from ${schema}.job j where j.name = q.name and j.state ${state}`;
  }
}
