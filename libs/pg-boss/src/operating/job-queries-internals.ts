// What an operator asks of pg-boss's job table. Its own methods need a job's queue, give counts that
// are up to a minute old, and cannot filter or page by state.
import type { FailedJobFilter, SqlConnection } from 'nestjs-mediator';
import { epochMs, inOurQueues, withDependents } from '../storage/job-table-internals.js';

export interface FailedRow {
  readonly id: string;
  readonly queue: string;
  readonly data: unknown;
  readonly output: unknown;
  readonly retryCount: number;
  /** Epoch milliseconds, as text: the app may have replaced node-postgres's type parsers. */
  readonly failedAt: string;
}

export async function selectFailed(
  db: SqlConnection,
  schema: string,
  filter: FailedJobFilter & { readonly id?: string },
): Promise<FailedRow[]> {
  const failedAt = 'floor(extract(epoch from j.completed_on) * 1000)::bigint';
  const { rows } = await db.executeSql(
    `select j.id, j.name as queue, j.data, j.output, j.retry_count as "retryCount",
       ${epochMs('j.completed_on')} as "failedAt"
     from ${schema}.job j
     where j.state = 'failed'
       and ${inOurQueues(schema, 'j')}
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
     ), ${withDependents(schema, 'failed')}, waiting as (
       delete from ${schema}.job j using doomed d where j.name = d.name and j.id = d.id and j.blocked
     )
     select from failed`,
    [queue, id],
  );
  return rows.length > 0;
}
