// What a test reads and moves in pg-boss's tables. Its `TestClock` must be there from start-up, and
// fires every poll of the time that it skips.
import type { SqlConnection } from 'nestjs-mediator';
import { epochMs, inOurQueues, jobNow } from '../storage/job-table-internals.js';

export interface PendingJobs {
  readonly queue: string;
  readonly name: string | null;
  readonly subscriber: string | null;
  /** `ending`: it has completed, and those that wait for it have not been told. */
  readonly state: 'running' | 'due' | 'ending';
  readonly count: string;
}

export interface StoredFailure {
  readonly id: string;
  readonly output: unknown;
  readonly completedOn: string;
  readonly age: string;
}

function isWaiting(schema: string): string {
  return `j.state < 'active' and not j.blocked
    and j.name in (select name from ${schema}.queue where paused_on is null)`;
}

/** One statement, so that no job slips from one state to another between two looks. */
export async function selectPending(db: SqlConnection, schema: string): Promise<PendingJobs[]> {
  const { rows } = await db.executeSql(
    `select j.name as queue, j.data ->> 'name' as name, j.data ->> 'subscriber' as subscriber,
       case j.state when 'active' then 'running' when 'completed' then 'ending' else 'due' end as state,
       count(*)::text
     from ${schema}.job j
     where ${inOurQueues(schema, 'j')} and (j.state = 'active' or j.state = 'completed' and j.blocking
       or ${isWaiting(schema)} and j.start_after <= ${jobNow(schema)})
     group by 1, 2, 3, 4 order by 1, 2, 3, 4`,
  );
  return rows as PendingJobs[];
}

export async function selectFailures(db: SqlConnection, schema: string): Promise<StoredFailure[]> {
  const { rows } = await db.executeSql(
    `select j.id, j.output, ${epochMs('j.completed_on')} as "completedOn",
       ${epochMs(`${jobNow(schema)} - j.completed_on`)} as age
     from ${schema}.job j where j.state = 'failed' and ${inOurQueues(schema, 'j')}
     order by j.completed_on`,
  );
  return rows as StoredFailure[];
}

/** The jobs' time, and in how many ms the next one falls due. */
export async function selectNext(
  db: SqlConnection,
  schema: string,
): Promise<{ now: number; dueIn: number }> {
  const now = jobNow(schema);
  const { rows } = await db.executeSql(
    `select ${epochMs(now)} as now, ${epochMs(`min(j.start_after) - ${now}`)} as "dueIn"
     from ${schema}.job j where ${inOurQueues(schema, 'j')} and ${isWaiting(schema)}`,
  );
  const row = rows[0] as { now: string; dueIn: string | null };
  // The database counts microseconds, which `epochMs` drops.
  return {
    now: Number(row.now),
    dueIn: row.dueIn === null ? Infinity : Math.max(0, Number(row.dueIn) + 1),
  };
}

/** Brings every waiting job, and the end of every `uniqueFor`, nearer. */
export async function bringForward(db: SqlConnection, schema: string, ms: number): Promise<void> {
  const [now, by] = [jobNow(schema), "$1::float8 * interval '1 ms'"];
  await db.executeSql(
    `with keys as (
       update ${schema}.mediator_unique_key set held_until = held_until - ${by} where held_until > ${now}
     )
     update ${schema}.job j set start_after = greatest(j.start_after - ${by}, ${now}),
       created_on = least(j.created_on, greatest(j.start_after - ${by}, ${now}))
     where ${inOurQueues(schema, 'j')} and j.state < 'active' and j.start_after > ${now}`,
    [ms],
  );
}

/** Keeps pg-boss from sending the ticks up to `until` again when their real time comes. */
export async function markTicksSent(
  db: SqlConnection,
  schema: string,
  keyPrefix: string,
  until: Date,
): Promise<void> {
  await db.executeSql(
    `update ${schema}.schedule set sent_on = greatest(sent_on, $2::timestamptz) where starts_with(key, $1)`,
    [keyPrefix, until.toISOString()],
  );
}
