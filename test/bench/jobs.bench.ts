import 'reflect-metadata';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import type { PgBoss } from 'pg-boss';
import { channelSql } from '../../libs/pg-boss/src/storage/pg-boss-internals.js';
import { createDatabase } from '../support/postgres.js';
import { execArgv } from '../support/typescript-process.js';
import { benchmark, median, quick } from './harness.js';

const JOBS = quick ? 1_000 : 20_000;
const SLOW_JOBS = quick ? 500 : 5_000;
const TENANT = { id: 'acme' };
/** What the policy of `@TenantScoped()` reads. */
const TENANT_SETTING = 'mikro.tenant_rows.id';
const UNFINISHED = "select from pgboss.job where name = 'default' and state < 'completed' limit 1";

interface Database {
  url: string;
  sql: (text: string) => Promise<unknown[]>;
}

async function inDatabase<T>(run: (database: Database) => Promise<T>): Promise<T> {
  const { url, drop } = await createDatabase();
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  const sql = async (text: string): Promise<unknown[]> => (await client.query(text)).rows;
  try {
    return await run({ url, sql });
  } finally {
    const { roleOf } = await import('../jobs/orders-database.js');
    await sql(`drop owned by ${roleOf(url)}; drop role ${roleOf(url)}`).catch(() => undefined);
    await client.end();
    await drop();
  }
}

/** Copies the one stored job until there are `count`. */
async function fillQueue({ sql }: Database, count: number): Promise<void> {
  const columns = 'name, data, retry_limit, expire_seconds, heartbeat_seconds, policy';
  await sql(`insert into pgboss.job (${columns}, created_on)
    select ${columns}, clock_timestamp() from pgboss.job, generate_series(2, ${count})`);
  await sql('vacuum analyze pgboss.job');
}

/** Times a drain, from the first job's start until the last is marked as completed. */
class Drain {
  private began = 0;
  private handled = 0;

  constructor(private readonly count: number) {}

  readonly tick = (): void => {
    if (this.handled++ === 0) this.began = performance.now();
  };

  async jobsPerSecond({ sql }: Database): Promise<number> {
    while (this.handled < this.count || (await sql(UNFINISHED)).length > 0) await delay(10);
    const seconds = (performance.now() - this.began) / 1000;
    if (this.handled !== this.count) throw new Error(`${this.handled} runs of ${this.count} jobs.`);
    return this.count / seconds;
  }
}

/** An app with one job. With `transactional`, the job writes a row under row level security. */
async function ourApp(url: string, worker: boolean, transactional: boolean, tick: () => void) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { CommandHandler, Mediator, MediatorContext, MessageName } =
    await import('nestjs-mediator');
  const { JobsModule } = await import('nestjs-mediator/pg-boss');
  const { EntityManager } = await import('@mikro-orm/postgresql');
  const { Effect, ormModules } = await import('../jobs/orders-database.js');
  let em: InstanceType<typeof EntityManager> | undefined;

  @MessageName('bench.work')
  class Work {
    constructor(readonly orderId: number) {}
  }
  @CommandHandler(Work)
  class WorkHandler {
    handle({ orderId }: Work): void {
      tick();
      if (transactional) em!.persist(Object.assign(new Effect(), { orderId }));
    }
  }
  @Module({
    imports: [
      ...(transactional ? ormModules(url) : []),
      JobsModule.forRoot({ connectionString: url, worker }),
    ],
    providers: [
      WorkHandler,
      ...(transactional
        ? [
            {
              provide: 'em',
              inject: [EntityManager],
              useFactory: (given: typeof em) => (em = given),
            },
          ]
        : []),
    ],
  })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];
  const enqueue = () => context.run({ tenant: TENANT }, () => mediator.enqueue(new Work(1)));
  return { enqueue, close: () => app.close() };
}

function ours(
  count: number,
  transactional: boolean,
  { attempts, onJob }: { attempts?: number; onJob?: () => void } = {},
): Promise<number> {
  return inDatabase(async (database) => {
    if (transactional)
      await (await import('../jobs/orders-database.js')).createTables(database.url);
    const drain = new Drain(count);
    const tick = (): void => (drain.tick(), onJob?.());
    const producer = await ourApp(database.url, false, transactional, tick);
    await producer.enqueue();
    await producer.close();
    if (attempts) await database.sql(`update pgboss.job set retry_limit = ${attempts - 1}`);
    await fillQueue(database, count);
    const worker = await ourApp(database.url, true, transactional, tick);
    return drain.jobsPerSecond(database).finally(worker.close);
  });
}

async function byHand(
  database: Database,
  work: (boss: PgBoss, tick: () => void) => Promise<unknown>,
): Promise<number> {
  const { PgBoss } = await import('pg-boss');
  const boss = await new PgBoss({ connectionString: database.url, useListenNotify: true }).start();
  await boss.createQueue('default', { notify: true });
  await boss.send('default', { orderId: 1, tenantId: TENANT.id });
  await fillQueue(database, JOBS);
  const drain = new Drain(JOBS);
  await work(boss, drain.tick);
  return drain.jobsPerSecond(database).finally(() => boss.stop());
}

const TUNED = {
  batchSize: 50,
  localConcurrency: 4,
  burstWhenBatchFull: true,
  pollingIntervalSeconds: 0.5,
  notifyPollingIntervalSeconds: 0.5,
};

function plainByHand(batchSize: number): Promise<number> {
  return inDatabase((database) =>
    byHand(database, (boss, tick) =>
      boss.work('default', { ...TUNED, batchSize }, async (jobs) => jobs.forEach(tick)),
    ),
  );
}

/** The same guarantee by hand: a job's row and its completion commit together, under the same policy. */
function transactionalByHand(): Promise<number> {
  return inDatabase(async (database) => {
    const { MikroORM } = await import('@mikro-orm/postgresql');
    const { fromKysely } = await import('pg-boss');
    const { createTables, Effect, ormConfig, roleOf } = await import('../jobs/orders-database.js');
    await createTables(database.url);
    const orm = await MikroORM.init(ormConfig(database.url));
    const role = roleOf(database.url);
    const rate = await byHand(database, async (boss, tick) => {
      await database.sql(`grant usage on schema pgboss to ${role};
        grant select, update on all tables in schema pgboss to ${role}`);
      await boss.work<{ orderId: number; tenantId: string }>('default', TUNED, (jobs) =>
        Promise.all(
          jobs.map((job) => {
            const em = orm.em.fork();
            em.setSessionContext({ role, variables: { [TENANT_SETTING]: job.data.tenantId } });
            return em.transactional(async (inner) => {
              tick();
              inner.persist(Object.assign(new Effect(), job.data));
              const db = fromKysely(inner.getTransactionContext()!);
              await boss.complete('default', job, null, { db });
            });
          }),
        ),
      );
    });
    await orm.close();
    return rate;
  });
}

/** From just before the enqueue, so the insert and its commit count too. */
function idleLatency(): Promise<number> {
  return inDatabase(async ({ url }) => {
    let onStart = (): void => undefined;
    const worker = await ourApp(url, true, false, () => onStart());
    const producer = await ourApp(url, false, false, () => undefined);
    const times: number[] = [];
    while (times.length < (quick ? 10 : 60)) {
      await delay(50);
      const started = new Promise<number>(
        (resolve) => (onStart = () => resolve(performance.now())),
      );
      const began = performance.now();
      await producer.enqueue();
      times.push((await started) - began);
    }
    await Promise.all([worker.close(), producer.close()]);
    return median(times);
  });
}

/** Worker processes drain jobs of 20 ms. They start on a paused queue, so that none has a lead. */
function scaledOut(processes: number): Promise<number> {
  return inDatabase(async (database) => {
    const { url, sql } = database;
    const producer = await ourApp(url, false, false, () => undefined);
    await producer.enqueue();
    await producer.close();
    await fillQueue(database, SLOW_JOBS);
    await sql('update pgboss.queue set paused_on = now()');
    const script = new URL('jobs-worker.ts', import.meta.url);
    const workers = Array.from({ length: processes }, () => fork(script, [url], { execArgv }));
    try {
      await Promise.all(workers.map((worker) => once(worker, 'message')));
      await sql('update pgboss.queue set paused_on = null');
      await sql(`select pg_notify(${channelSql('pgboss')}, 'default')`);
      while ((await sql(UNFINISHED)).length > 0) await delay(100);
      const [{ rate }] = (await sql(
        `select count(*) / extract(epoch from max(completed_on) - min(started_on))::float8 as rate
         from pgboss.job where name = 'default' and state = 'completed'`,
      )) as [{ rate: number }];
      return rate;
    } finally {
      await Promise.all(workers.map((worker) => (worker.kill(), once(worker, 'exit'))));
    }
  });
}

/** The most heap that is live at any of twenty points of a drain, in MiB. */
async function peakHeap(count: number): Promise<number> {
  let [seen, peak] = [0, 0];
  const onJob = (): void => {
    if (++seen % (count / 20) !== 0) return;
    globalThis.gc!();
    peak = Math.max(peak, process.memoryUsage().heapUsed);
  };
  await ours(count, false, { onJob });
  return peak / 2 ** 20;
}

await benchmark({
  rounds: 3,
  contenders: {
    ours: () => ours(JOBS, false),
    'pg-boss, 4 × 50': () => plainByHand(50),
    'pg-boss, 4 × 500': () => plainByHand(500),
    'ours, transactional': () => ours(JOBS, true),
    'transactional by hand': transactionalByHand,
    'ours, one attempt': () => ours(JOBS / 4, false, { attempts: 1 }),
    'two processes': () => scaledOut(2),
    'one process': () => scaledOut(1),
    latency: idleLatency,
    'backlog of 20,000': () => peakHeap(JOBS),
    'backlog of 200,000': () => peakHeap(JOBS * 10),
  },
  rows: [
    {
      name: 'drain 20,000 jobs',
      subject: 'ours',
      peer: 'pg-boss, 4 × 50',
      unit: 'jobs/s',
      atLeast: 0.8,
    },
    {
      name: 'drain, against the largest batches',
      subject: 'ours',
      peer: 'pg-boss, 4 × 500',
      unit: 'jobs/s',
    },
    {
      name: 'drain 20,000 transactional jobs',
      subject: 'ours, transactional',
      peer: 'transactional by hand',
      unit: 'jobs/s',
      atLeast: 1.15,
    },
    { name: 'drain jobs that have one attempt', subject: 'ours, one attempt', unit: 'jobs/s' },
    {
      name: 'drain jobs of 20 ms with two processes',
      subject: 'two processes',
      peer: 'one process',
      unit: 'jobs/s',
      atLeast: 1.8,
    },
    { name: 'start of a job on an idle queue', subject: 'latency', unit: 'ms', atMost: 20 },
    {
      name: 'worker memory, ten times the backlog',
      subject: 'backlog of 200,000',
      peer: 'backlog of 20,000',
      unit: 'MiB',
      atMost: 1.1,
    },
  ],
});
