// All that relies on pg-boss's job table or on the text of its SQL, where it has no method for it.
import type { SqlConnection } from 'nestjs-mediator';
import { getConstructionPlans, type Job } from 'pg-boss';
import { handedBack } from '../envelope.js';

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

/** pg-boss wraps its script in a transaction, whose COMMIT would end the migration that runs it. */
export function constructionSql(schema: string): string {
  return getConstructionPlans(schema).replace(/^\s*BEGIN;|COMMIT;\s*$/g, '');
}

/** An expression: the channel on which pg-boss names a queue that has a new job. */
export function channelSql(schema: string): string {
  return `('pgboss_' || left(encode(sha224('${schema}'::bytea), 'hex'), 24))`;
}
