import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../apps/workspaces/src/database/embedded-postgres.js';
import { createTables } from '../jobs/orders-database.js';
import { Fleet } from './fleet.js';
import { planFaults, rollsBack, tenantOf } from './script.js';

export interface FaultOptions {
  seed: number;
  commands: number;
  /** For producers, and again for workers. */
  kills: number;
  producers: number;
  /** Declares the last jobs' workers lost at once, in place of waiting ten seconds for that. */
  hasten?: boolean;
  log?: (line: string) => void;
}

export interface FaultReport {
  committed: number;
  uncommitted: number;
  /** Jobs that were handed out more than once. */
  redelivered: number;
  /** Of those, the jobs whose effect had been committed by an earlier attempt. */
  savedByReceipt: number;
  /** Each is empty if the guarantees held. */
  violations: Record<string, unknown[]>;
}

const WORKERS = 3;
const STALL_LIMIT_MS = 180_000;

/** Sends commands that each write a row and publish a durable event, while everything gets killed. */
export async function runFaults(options: FaultOptions): Promise<FaultReport> {
  const { seed, commands, kills, producers, hasten, log } = options;
  const directory = await mkdtemp(join(tmpdir(), 'mediator-faults-'));
  // Only processes die here, never the machine, so the page cache is as good as the disk.
  const server = await startEmbeddedPostgres({ directory, settings: { fsync: 'off' } });
  const fleet = new Fleet(server.url);
  const pool = new pg.Pool({ connectionString: server.url, max: 1 });
  pool.on('error', () => undefined);

  async function until(what: string, probe: () => unknown): Promise<void> {
    const deadline = Date.now() + STALL_LIMIT_MS;
    while (!(await probe())) {
      if (fleet.crashes.length > 0) throw new Error(fleet.crashes.join(' '));
      if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
      await delay(20);
    }
  }

  try {
    await createTables(server.url);
    for (let count = 0; count < WORKERS; count++) fleet.spawn('worker');
    for (let count = 0; count < producers; count++) fleet.spawn('producer');
    await until('all have started', () => !fleet.booting);

    for (const fault of planFaults(seed, commands, kills)) {
      const { target, at, point } = fault;
      // An app does not start without its database, so none may be starting when that goes.
      await until('the victim is up', () =>
        target === 'postgres' ? !fleet.booting : fleet.ready(target).length > 0,
      );
      fleet.allow(Math.min(commands, Math.max(at, fleet.sent) + 40));
      await until(`${at} commands are sent`, () => fleet.sent >= at);
      log?.(
        `after ${fleet.sent} commands: SIGKILL ${target} ${target === 'postgres' ? '' : point}`,
      );
      if (target === 'postgres') {
        fleet.allow(0);
        await server.kill();
        await server.start();
      } else {
        await fleet.kill(target, fault);
      }
    }
    fleet.allow(commands);
    await until('all commands are done', () => fleet.sent === commands && !fleet.busy);
    await until('the queue is empty', async () => {
      if (hasten) await pool.query(DECLARE_LOST);
      return (
        (await pool.query(`select from (${JOBS}) j where state < 'completed' limit 1`)).rowCount ===
        0
      );
    });
    return await audit(pool, fleet);
  } finally {
    await fleet.close();
    await pool.end();
    await server.stop();
    await rm(directory, { recursive: true, force: true });
  }
}

const JOBS = `select *, (data #>> '{payload,id}')::int as order_id from pgboss.job where name = 'default'`;
const DECLARE_LOST = `update pgboss.job set heartbeat_on = now() - interval '1 minute' where id in (
  select id from pgboss.job where state = 'active' and heartbeat_on > now() - interval '30 s'
  and started_on < now() - interval '1 s' for update skip locked)`;

async function audit(pool: pg.Pool, fleet: Fleet): Promise<FaultReport> {
  const ids = async (sql: string): Promise<number[]> =>
    (await pool.query<[number]>({ text: sql, rowMode: 'array' })).rows.map(([id]) => id);
  const orders = new Set(await ids('select id from orders'));
  const { rows: effects } = await pool.query<{ order_id: number; tenant_id: string }>(
    'select order_id, tenant_id from effects',
  );
  const saved = await ids(`select order_id from (${JOBS}) j
    join pgboss.mediator_receipt r on r.job_id = j.id where r.created_on < j.started_on`);
  return {
    committed: orders.size,
    uncommitted: fleet.sent - orders.size,
    redelivered: (await ids(`select order_id from (${JOBS}) j where retry_count > 0`)).length,
    savedByReceipt: saved.length,
    violations: {
      'lost effects': await ids('select id from orders except select order_id from effects'),
      'repeated effects': await ids('select order_id from effects group by 1 having count(*) > 1'),
      'effects with no command': await ids(
        'select order_id from effects except select id from orders',
      ),
      'jobs with no command': await ids(
        `select order_id from (${JOBS}) j except select id from orders`,
      ),
      'failed jobs': await ids(`select order_id from (${JOBS}) j where state <> 'completed'`),
      'acknowledged but lost': [...fleet.acknowledged].filter((id) => !orders.has(id)),
      'rolled back but stored': [...orders].filter(rollsBack),
      'effects in the wrong tenant': effects.filter(
        (row) => row.tenant_id !== tenantOf(row.order_id),
      ),
      'crashes with no fault': fleet.crashes,
    },
  };
}
