import type pg from 'pg';
import type { Fleet } from './fleet.js';
import { cronOf, POISON_ATTEMPTS, rollsBack, tenantOf } from './script.js';

export interface FaultReport {
  committed: number;
  uncommitted: number;
  /** Jobs that were handed out more than once. */
  redelivered: number;
  /** Each is empty if the guarantees held. */
  violations: Record<string, unknown[]>;
}

export const JOBS = `select *, (data #>> '{payload,id}')::int as order_id from pgboss.job where name = 'default'`;
const POISON = "(data ->> 'name' = 'poison')";

/** Compares what is in the database with what the guarantees allow. */
export async function audit(pool: pg.Pool, fleet: Fleet, poisoned: boolean): Promise<FaultReport> {
  const ids = async (sql: string): Promise<number[]> =>
    (await pool.query<[number]>({ text: sql, rowMode: 'array' })).rows.map(([id]) => id);
  const orders = new Set(await ids('select id from orders'));
  const { rows: effects } = await pool.query<{ order_id: number; tenant_id: string }>(
    'select order_id, tenant_id from effects',
  );
  const lost = await ids(`select 1 from (${JOBS}) j
    where ${POISON} and state = 'failed' and output ->> 'code' = 'WORKER_LOST'`);
  // In a burst, a first attempt that dies at once may go uncounted.
  const contained = lost.length === 1 && fleet.poisoned <= POISON_ATTEMPTS + 1;
  const { rows: schedules } = await pool.query<{ cron: string }>(
    "select cron from pgboss.schedule where name = 'default'",
  );
  const crons = schedules.map(({ cron }) => cron).join(', ');
  return {
    committed: orders.size,
    uncommitted: fleet.sent - orders.size,
    redelivered: (await ids(`select order_id from (${JOBS}) j where retry_count > 0`)).length,
    violations: {
      'lost effects': await ids('select id from orders except select order_id from effects'),
      'repeated effects': await ids('select order_id from effects group by 1 having count(*) > 1'),
      'effects with no command': await ids(
        'select order_id from effects except select id from orders',
      ),
      'jobs with no command': await ids(
        `select order_id from (${JOBS}) j where not ${POISON} except select id from orders`,
      ),
      'failed jobs': await ids(
        `select order_id from (${JOBS}) j where state <> 'completed' and not ${POISON}`,
      ),
      'acknowledged but lost': [...fleet.acknowledged].filter((id) => !orders.has(id)),
      'rolled back but stored': [...orders].filter(rollsBack),
      'effects in the wrong tenant': effects.filter(
        (row) => row.tenant_id !== tenantOf(row.order_id),
      ),
      'new events that missed the new subscriber': await ids(`select order_id from (${JOBS}) j
        where data ->> 'version' = '2' group by 1 having count(*) <> 2`),
      'wrong schedules': crons === cronOf(fleet.release) ? [] : [crons],
      'poison that was not stopped': !poisoned || contained ? [] : [`${fleet.poisoned} deaths`],
      'crashes with no fault': fleet.crashes,
    },
  };
}
