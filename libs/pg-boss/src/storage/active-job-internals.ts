// What a worker writes to a job that it has claimed, where pg-boss has no method for it. Each write
// names its claim, and does nothing once the job has gone to another.
import type { SqlConnection } from 'nestjs-mediator';
import { handedBack } from '../format/envelope.js';
import type { ClaimedRow } from './claim-internals.js';

export interface ClaimEnd {
  readonly row: ClaimedRow;
  readonly state: 'completed' | 'retry' | 'failed';
  /** Gives back the attempt that the claim took. */
  readonly refund?: boolean;
  /** In ms. */
  readonly retryIn?: number;
  /** Progress, a result, or an error's fields. */
  readonly output?: object;
  /** Holds only while the job's heartbeat is still overdue. */
  readonly ifLost?: boolean;
}

export interface LostRow extends ClaimedRow {
  readonly started: boolean;
  /** In ms. */
  readonly backoff: number;
}

/** Shown a name that its statistics lack, the planner expects one row and may scan the whole queue. */
const QUEUE = '(select $1::text)';
const OUTPUT = `case when jsonb_typeof(j.output) = 'object' then j.output else '{}' end`;
const HEARTBEAT_SECONDS = `coalesce((j.output #>> '{claim,seconds}')::int, j.heartbeat_seconds)`;
const IS_CLAIM = `j.name = c.queue and j.id = c.id and j.retry_count = c."retryCount"
  and j.state = 'active'`;

function isLost(schema: string, lostAfter: string): string {
  return `j.heartbeat_on < ${schema}.job_now()
    - coalesce(${HEARTBEAT_SECONDS} * 1000::float8, ${lostAfter}::float8) * interval '1 ms'`;
}

/** Records that jobs of one queue have started. Resolves to how many are still this worker's. */
export async function markStarted(
  db: SqlConnection,
  schema: string,
  claims: readonly ClaimedRow[],
): Promise<number> {
  // It guards against the death of the worker, so it need not wait for the database's disk.
  const { rows } = await db.executeSql(
    `update ${schema}.job j
     set output = jsonb_set(j.output, '{claim,started}', 'true'), heartbeat_on = ${schema}.job_now()
     where j.name = ${QUEUE} and j.id = any ($2::uuid[]) and j.state = 'active'
       and j.retry_count = ($3::int[])[array_position($2::uuid[], j.id)]
     returning set_config('synchronous_commit', 'off', true)`,
    [claims[0]!.queue, claims.map(({ id }) => id), claims.map(({ retryCount }) => retryCount)],
  );
  return rows.length;
}

export async function saveProgress(
  db: SqlConnection,
  schema: string,
  { queue, id, retryCount }: ClaimedRow,
  progress: unknown,
): Promise<void> {
  await db.executeSql(
    `update ${schema}.job j set output = ${OUTPUT} || $4::jsonb
     where name = ${QUEUE} and id = $2 and retry_count = $3 and state = 'active'`,
    [queue, id, retryCount, JSON.stringify({ progress })],
  );
}

/**
 * Ends claims, and resolves to the ids of those that were still held. pg-boss's `fail` cannot refund an attempt
 * or fail a job that has attempts left, and its back-off is in seconds and grows with each claim.
 */
export async function endClaims(
  db: SqlConnection,
  schema: string,
  ends: readonly ClaimEnd[],
  lostAfter: number,
): Promise<string[]> {
  const startAfter = `coalesce(${schema}.job_now() + c."retryIn" * interval '1 ms', j.start_after)`;
  const { rows } = await db.executeSql(
    `update ${schema}.job j
     set state = c.state::${schema}.job_state,
       completed_on = case when c.state <> 'retry' then ${schema}.job_now() end,
       start_after = ${startAfter},
       keep_until = j.keep_until + (${startAfter} - j.start_after),
       heartbeat_on = null, heartbeat_seconds = ${HEARTBEAT_SECONDS},
       retry_limit = j.retry_limit + (c."handedBack" is not null)::int,
       data = case when c."handedBack" is not null and jsonb_typeof(j.data) = 'object'
         then j.data || jsonb_build_object('handedBack', c."handedBack") else j.data end,
       output = nullif(${OUTPUT} - case when c."handedBack" is not null then array['claim']
         else array['claim', 'value', 'message', 'name', 'code', 'stack'] end
         || coalesce(c.output, '{}'), '{}')
     from jsonb_to_recordset($1::jsonb) as c (queue text, id uuid, "retryCount" int, state text,
       "handedBack" int, "retryIn" float8, output jsonb, "ifLost" boolean)
     where ${IS_CLAIM} and j.id = any ($2::uuid[])
       and (c."ifLost" is not true or ${isLost(schema, '$3')})
     returning j.id`,
    [
      JSON.stringify(
        ends.map(({ row: { queue, id, retryCount, data }, refund, ...end }) => ({
          ...end,
          queue,
          id,
          retryCount,
          handedBack: refund ? handedBack(data) + 1 : undefined,
        })),
      ),
      ends.map(({ row }) => row.id),
      lostAfter,
    ],
  );
  return (rows as { id: string }[]).map(({ id }) => id);
}

/** Jobs whose worker has missed its heartbeats. A claim that does not say counts as started. */
export async function selectLost(
  db: SqlConnection,
  schema: string,
  queues: readonly string[],
  lostAfter: number,
  limit: number,
): Promise<LostRow[]> {
  const { rows } = await db.executeSql(
    `select id, name as queue, data, retry_count as "retryCount",
       retry_count >= retry_limit as "isLastAttempt", retry_delay * 1000::float8 as backoff,
       j.output #> '{claim,started}' is distinct from 'false' as started
     from ${schema}.job j
     where name = any ($1::text[]) and state = 'active' and ${isLost(schema, '$2')}
     limit $3`,
    [queues, lostAfter, limit],
  );
  return rows as LostRow[];
}
