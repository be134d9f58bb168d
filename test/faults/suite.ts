import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../apps/workspaces/src/database/embedded-postgres.js';
import { flakyLink } from '../jobs/flaky-link.js';
import { audit, JOBS, type FaultReport } from './audit.js';
import { Fleet, type Program } from './fleet.js';
import type { Orm } from './sagas/script.js';
import { planFaults, type Fault } from './script.js';

/** The app that the faults strike, and what must hold afterwards. */
export interface Scenario {
  program: Program;
  createTables(url: string): Promise<void>;
  audit(pool: pg.Pool, fleet: Fleet, poisoned: boolean): Promise<FaultReport>;
}

/** Each command writes a row and publishes a durable event. */
export function outboxOn(orm: Orm): Scenario {
  return {
    program: { file: new URL('process.ts', import.meta.url), args: [orm] },
    createTables: async (url) => (await import(`./on-${orm}.js`)).createTables(url),
    audit,
  };
}

export interface FaultOptions {
  scenario: Scenario;
  seed: number;
  commands: number;
  /** For producers, and again for workers. */
  kills: number;
  producers: number;
  workers?: number;
  /** The faults that happen once each. */
  others: readonly Fault['target'][];
  /** Declares the last jobs' workers lost at once, in place of waiting ten seconds for that. */
  hasten?: boolean;
  log?: (line: string) => void;
}

const STALL_LIMIT_MS = 180_000;

/** Sends commands while everything gets killed. */
export async function runFaults(options: FaultOptions): Promise<FaultReport> {
  const { seed, commands, kills, producers, others, hasten, log } = options;
  const { scenario, workers = 3 } = options;
  const directory = await mkdtemp(join(tmpdir(), 'mediator-faults-'));
  // Only processes die here, never the machine, so the page cache is as good as the disk.
  const server = await startEmbeddedPostgres({ directory, settings: { fsync: 'off' } });
  const link = await flakyLink(server.url);
  const jobsUrl = others.includes('silence') ? link.url : server.url;
  const fleet = new Fleet(server.url, jobsUrl, scenario.program);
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

  const allStarted = (): Promise<void> => until('all have started', () => !fleet.booting);
  const advance = (count: number): void => fleet.allow(Math.min(commands, fleet.sent + count));

  async function strike(fault: Fault): Promise<void> {
    switch (fault.target) {
      case 'postgres':
        return fleet.withNoStarts(async () => {
          await allStarted();
          advance(40);
          await delay(20);
          fleet.allow(0);
          await server.kill();
          await server.start();
        });
      case 'silence':
        return fleet.withNoStarts(async () => {
          await allStarted();
          advance(100);
          await delay(20 + fault.dice * 10);
          const [{ now }] = (await pool.query('select now()::text')).rows;
          link.silence();
          // With every worker's connections silent, only their own recovery gets a job done.
          await until('a job is done after the silence', async () => {
            advance(1);
            const since = `select from (${JOBS}) j where started_on > $1::timestamptz + interval '1 s' and state = 'completed' limit 1`;
            return fleet.sent === commands || (await pool.query(since, [now])).rowCount;
          });
        });
      case 'poison':
        await until('a producer is up', () => fleet.ready('producer').length > 0);
        fleet.ready('producer')[0]!.child.send('poison');
        return until('the poison has killed a worker', () => fleet.poisoned > 0);
      case 'deploy':
        fleet.release = 2;
        // Producers go first, so that old workers meet jobs that they do not know.
        for (const role of ['producer', 'worker'] as const) {
          do {
            await allStarted();
            advance(40);
          } while (await fleet.replaceOutdated(role));
        }
        return;
      default: {
        const role = fault.target;
        await until('the victim is up', () => fleet.ready(role).length > 0);
        return fleet.kill(role, fault);
      }
    }
  }

  try {
    await scenario.createTables(server.url);
    for (let count = 0; count < workers; count++) fleet.spawn('worker');
    for (let count = 0; count < producers; count++) fleet.spawn('producer');
    await allStarted();

    for (const fault of planFaults(seed, commands, kills, others)) {
      const { target, at, point } = fault;
      const isKill = target === 'producer' || target === 'worker';
      // The commands that follow should reach the victim, so it has to be up before them.
      if (isKill) await until('the victim is up', () => fleet.ready(target).length > 0);
      fleet.allow(Math.min(commands, Math.max(at, fleet.sent) + (isKill ? 40 : 0)));
      await until(`${at} commands are sent`, () => fleet.sent >= at);
      log?.(`after ${fleet.sent} commands: ${isKill ? `SIGKILL ${target} ${point}` : target}`);
      await strike(fault);
    }
    fleet.allow(commands);
    await until('all commands are done', () => fleet.sent === commands && !fleet.busy);
    // A long backlog is no stall, as long as it moves.
    for (let jobs = { left: 1, done: -1 }; jobs.left > 0;) {
      const before = jobs.done;
      await until('another job is done', async () => {
        if (hasten) await pool.query(DECLARE_LOST);
        [jobs] = (await pool.query(COUNT_JOBS)).rows;
        return jobs.left === 0 || jobs.done > before;
      });
      if (jobs.left > 0) await delay(100);
    }
    return await scenario.audit(pool, fleet, others.includes('poison'));
  } finally {
    await fleet.close();
    link.close();
    await pool.end();
    await server.stop();
    await rm(directory, { recursive: true, force: true });
  }
}

const COUNT_JOBS = `select (count(*) filter (where state < 'completed'))::int as left,
  (count(*) filter (where state >= 'completed'))::int as done from (${JOBS}) j`;
const DECLARE_LOST = `update pgboss.job set heartbeat_on = now() - interval '1 minute' where id in (
  select id from pgboss.job where state = 'active' and heartbeat_on > now() - interval '30 s'
  and started_on < now() - interval '1 s' for update skip locked)`;
