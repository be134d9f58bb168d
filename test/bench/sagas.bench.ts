import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';
import { startTemporaryServer } from '../support/temporary-server.js';
import { benchmark, median, pause, quick } from './harness.js';
import { dbos4, dbos5 } from './sagas-dbos.js';

const PROCESSES = quick ? 300 : 3_000;
/** Both sides get this many connections for their steps, and this many processes under way. */
const [CONNECTIONS, IN_FLIGHT] = [20, 100];

type Sql = (text: string) => Promise<Record<string, unknown>[]>;

interface Engine {
  /** Starts a process, and resolves at its last step. */
  run: (key: string) => Promise<unknown>;
  close: () => Promise<unknown>;
}

async function inDatabase<T>(
  flushes: boolean,
  work: (url: string, sql: Sql) => Promise<T>,
): Promise<T> {
  const { url, drop } = flushes
    ? await startTemporaryServer({ fsync: 'on', full_page_writes: 'on' }).then((server) => ({
        url: server.url,
        drop: () => server.remove(),
      }))
    : await createDatabase();
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  try {
    await client.query('create table effect (key text, step integer)');
    return await work(url, async (text) => (await client.query(text)).rows);
  } finally {
    await client.end();
    await drop();
  }
}

async function ours(url: string, first: 'Started' | 'Ordered') {
  const app = await import('./sagas-app.js');
  const waiting = new Map<string, () => void>();
  const { mediator, close } = await app.startApp(url, CONNECTIONS, (key) => {
    waiting.get(key)!();
    waiting.delete(key);
  });
  const run = (key: string, Event = app[first]): Promise<unknown> =>
    Promise.all([
      new Promise<void>((end) => waiting.set(key, end)),
      mediator.publish(new Event(key)),
    ]);
  return { run, close, park: (key: string) => run(key, app.Parked) };
}

let keys = 0;

/** Processes a second, once each of their rows has been committed exactly once. */
async function rateOf({ run }: Engine, sql: Sql, count: number): Promise<number> {
  const [began, last] = [performance.now(), keys + count];
  const lane = async (): Promise<void> => {
    while (keys < last) await run(`process-${keys++}`);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  const rowCount = async (from: string): Promise<number> =>
    Number((await sql(`select count(*) from ${from}`))[0]!.count);
  while ((await rowCount('effect')) < keys * 3) await delay(2);
  const seconds = (performance.now() - began) / 1000;
  const counts = [await rowCount('effect'), await rowCount('(select distinct * from effect) once')];
  if (counts.some((each) => each !== keys * 3))
    throw new Error(`${counts.join(' and ')} rows for ${keys} processes.`);
  return count / seconds;
}

function throughput(start: (url: string) => Promise<Engine>, flushes: boolean): Promise<number> {
  return inDatabase(flushes, async (url, sql) => {
    const engine = await start(url);
    await rateOf(engine, sql, PROCESSES / 3);
    await pause();
    return rateOf(engine, sql, PROCESSES).finally(engine.close);
  });
}

/** A step's time and the heap, beside `count` instances that each wait for a timer in the same queue. */
function besideWaiting(count: number): Promise<Record<string, number>> {
  return inDatabase(false, async (url, sql) => {
    const engine = await ours(url, 'Started');
    await engine.park('parked');
    while ((await sql('select from mediator_sagas.saga_instance')).length === 0) await delay(10);
    const copies = `generate_series(2, ${count}) n`;
    const columns =
      'name, data, retry_limit, expire_seconds, heartbeat_seconds, policy, start_after, keep_until';
    await sql(`
      insert into mediator_sagas.saga_instance (id, key, saga, tenant, status, format, record, state_version, state)
      select gen_random_uuid(), key || n, saga, tenant, status, format, record, state_version, state
      from mediator_sagas.saga_instance, ${copies};
      insert into pgboss.job (${columns}, group_id, created_on)
      select ${columns}, md5(n::text), clock_timestamp() from pgboss.job, ${copies}
      where name = 'default' and state = 'created'`);
    await sql('vacuum analyze');
    await rateOf(engine, sql, PROCESSES / 3);

    const [alone, loaded]: [number[], number[]] = [[], []];
    for (let slice = 0; slice < 5; slice++) {
      await pause();
      loaded.push(1000 / (3 * (await rateOf(engine, sql, PROCESSES / 5))));
      for (let done = 0; done < PROCESSES / 100; done++) {
        const began = performance.now();
        await engine.run(`process-${keys++}`);
        alone.push((performance.now() - began) / 3);
      }
    }
    globalThis.gc!();
    const heap = process.memoryUsage().heapUsed / 2 ** 20;
    await engine.close();
    return { alone: median(alone), loaded: median(loaded), heap };
  });
}

const waitingRow = (name: string, figure: string, unit: string, atMost: number) => ({
  name: `${name}, ten times the waiting instances`,
  subject: `100,000 waiting.${figure}`,
  peer: `10,000 waiting.${figure}`,
  unit,
  atMost,
});

await benchmark({
  rounds: 3,
  contenders: {
    ours: () => throughput((url) => ours(url, 'Started'), true),
    'DBOS 5': () => throughput((url) => dbos5(url, CONNECTIONS), true),
    'DBOS 4': () => throughput((url) => dbos4(url, CONNECTIONS), true),
    'ours, by commands': () => throughput((url) => ours(url, 'Ordered'), true),
    'ours, no fsync': () => throughput((url) => ours(url, 'Started'), false),
    'DBOS 5, no fsync': () => throughput((url) => dbos5(url, CONNECTIONS), false),
    '10,000 waiting': () => besideWaiting(10_000),
    '100,000 waiting': () => besideWaiting(100_000),
  },
  rows: [
    {
      name: 'three steps, with fsync',
      subject: 'ours',
      peer: 'DBOS 5',
      unit: 'processes/s',
      atLeast: 1,
    },
    {
      name: 'three steps, no fsync',
      subject: 'ours, no fsync',
      peer: 'DBOS 5, no fsync',
      unit: 'processes/s',
      atLeast: 1,
    },
    {
      name: 'three commands and their replies',
      subject: 'ours, by commands',
      peer: 'DBOS 5',
      unit: 'processes/s',
    },
    {
      name: 'three steps, against DBOS 4 with Drizzle',
      subject: 'ours',
      peer: 'DBOS 4',
      unit: 'processes/s',
    },
    waitingRow('a step on an idle worker', 'alone', 'ms', 1.2),
    waitingRow('a step on a busy worker', 'loaded', 'ms', 1.2),
    waitingRow('worker memory', 'heap', 'MiB', 1.1),
  ],
});
