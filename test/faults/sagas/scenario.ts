import { tenantPolicySql, tenantRoleSql } from 'nestjs-mediator/postgres';
import pg from 'pg';
import { type FaultReport, JOBS } from '../audit.js';
import type { Fleet } from '../fleet.js';
import { rollsBack, tenantOf } from '../script.js';
import type { Scenario } from '../suite.js';
import { isDeclined, isWithdrawn, type Orm, ROLE } from './script.js';

/** Each command starts a saga of three commands. Two in seven abort. */
export function sagasOn(orm: Orm): Scenario {
  const program = { file: new URL('process.ts', import.meta.url), args: [orm] };
  return { program, createTables, audit };
}

async function createTables(url: string): Promise<void> {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  // Nothing here is unique, so a repeated effect shows as a second row.
  await client.query(
    'create table ledger (id serial primary key, tenant_id text not null, order_id int not null, what text not null)',
  );
  for (const sql of [...tenantRoleSql({ role: ROLE }), ...tenantPolicySql({ table: 'ledger' })]) {
    await client.query(sql);
  }
  await client.end();
}

interface Order {
  id: number;
  /** What was written for it, in order. */
  entries: string[] | null;
  tenants: string[] | null;
  status: string | null;
  tenant: string | null;
  steps: number | null;
}

function isWhole({ id, entries, status }: Order): boolean {
  const commands = (entries ?? []).filter((what) => !what.startsWith('step')).join(', ');
  const allowed = isDeclined(id)
    ? ['aborted: place, reserve, undo reserve']
    : isWithdrawn(id)
      ? [
          'aborted: place, reserve, charge, undo charge, undo reserve',
          'aborted: place, reserve, charge, ship, undo ship, undo charge, undo reserve',
        ]
      : ['completed: place, reserve, charge, ship'];
  return allowed.includes(`${status}: ${commands}`);
}

async function audit(pool: pg.Pool, fleet: Fleet): Promise<FaultReport> {
  const { rows: orders } = await pool.query<Order>(
    `select id, entries, tenants, status, tenant, steps
     from (select order_id as id, array_agg(what order by id) as entries, array_agg(tenant_id) as tenants
           from ledger group by 1) written
     full join (select key::int as id, status, tenant ->> 'id' as tenant, (state ->> 'steps')::int as steps
                from mediator_sagas.saga_instance) instances using (id)`,
  );
  const { rows: jobs } = await pool.query<{ id: string; state: string; message: string }>(
    `select id, state::text, output ->> 'message' as message from (${JOBS}) j
     where retry_count > 0 or state = 'failed'`,
  );
  const stored = new Set(orders.map(({ id }) => id));
  const where = (isWrong: (order: Order) => unknown): Order[] => orders.filter(isWrong);
  return {
    committed: orders.length,
    uncommitted: fleet.sent - orders.length,
    redelivered: jobs.filter(({ state }) => state !== 'failed').length,
    violations: {
      'neither completed nor wholly undone': where((order) => !isWhole(order)),
      'repeated effects': where(({ entries }) => new Set(entries).size !== entries?.length),
      "states that differ from the steps' writes": where(
        ({ entries, steps }) => entries?.filter((what) => what.startsWith('step')).length !== steps,
      ),
      'effects or sagas in the wrong tenant': where(({ id, tenant, tenants }) =>
        [tenant, ...(tenants ?? [])].some((each) => each !== tenantOf(id)),
      ),
      'failed jobs': jobs.filter(
        ({ state, message }) => state === 'failed' && message !== 'Declined.',
      ),
      'acknowledged but lost': [...fleet.acknowledged].filter((id) => !stored.has(id)),
      'rolled back but stored': [...stored].filter(rollsBack),
      'crashes with no fault': fleet.crashes,
    },
  };
}
