import { execFile } from 'node:child_process';
import { BadRequestException } from '@nestjs/common';
import { CommandHandler, MessageName } from 'nestjs-mediator';
import { PgBoss } from 'pg-boss';
import { flakyLink } from './flaky-link.js';
import { defineJob, gate, until, useClusters } from './harness.js';

const cluster = useClusters();
const test = (name, body) => it.concurrent(name, cluster(body));

const many = (job, count, value = (n) => n) =>
  Array.from({ length: count }, (_, n) => new job.Message(value(n)));
const inState = async (jobs, wanted) => (await jobs()).filter(({ state }) => state === wanted);
const valuesOf = (rows) => rows.map(({ data }) => data.payload.value);

/** Jobs of one statement have one age, so this gives them the order of their values. */
const inOrder = (sql, schema) =>
  sql(`update ${schema}.job set created_on = created_on - interval '1 h'
    + (data #>> '{payload,value}')::int * interval '1 ms' where name = 'default'`);

describe('a job that kills its worker', () => {
  const COUNT = Number(process.env.CRASH_JOBS ?? 600);
  const FATAL = Math.floor((COUNT * 2) / 3);

  async function crash({ start, sql, schema, url }, options, when = 'at once') {
    const job = defineJob('quick', undefined, options);
    const { mediator, failed } = await start([job], { worker: false });
    await mediator.enqueueBatch(many(job, COUNT));
    await inOrder(sql, schema);
    const script = ['--import', './test/support/register.js', 'test/jobs/doomed-worker.ts'];
    const [signal, printed] = await new Promise<any[]>((resolve) =>
      execFile(process.execPath, [...script, url, schema, String(FATAL), when], (error, out) =>
        resolve([error?.signal, out]),
      ),
    );
    expect(signal).toBe('SIGKILL');
    const sessions = 'select from pg_stat_activity where application_name = $1';
    await until(async () => (await sql(sessions, [schema])).length === 0);
    await sql(
      `update ${schema}.job set heartbeat_on = now() - interval '21 s' where state = 'active'`,
    );
    await start([job]);
    const pending = `select from ${schema}.job where name = 'default' and state < 'completed' limit 1`;
    await until(async () => (await sql(pending)).length === 0, COUNT * 100);
    return { job, failed, started: printed.trim().split('\n').map(Number) };
  }

  for (const when of ['at once', 'after a wait']) {
    test(`${when} fails no job that had not started, and runs none twice`, async (tools) => {
      const { job, failed, started } = await crash(tools, { attempts: 1 }, when);
      const lost = await failed.list();
      expect(lost.map(({ payload }) => payload.value)).toContain(FATAL);
      expect(lost.length).toBeLessThanOrEqual(10);
      for (const { payload, error } of lost) {
        expect(started).toContain(payload.value);
        expect(error.code).toBe('WORKER_LOST');
      }
      expect([...started, ...job.values()].sort((a, b) => a - b)).toEqual([...Array(COUNT).keys()]);
    });
  }

  test('costs no attempt to the jobs that were claimed with it', async (tools) => {
    const { job, failed, started } = await crash(tools, { backoff: 0 });
    expect(await failed.list()).toEqual([]);
    const unstarted = job.runs.filter(({ value }) => !started.includes(value));
    expect(unstarted.map((run) => run.job.attempt)).toEqual(Array(COUNT - started.length).fill(1));
  });
});

describe('a worker that is lost', () => {
  test('keeps its job if it is back at once after an outage, at whose end another starts', async ({
    start,
    sql,
    schema,
    url,
    settled,
  }) => {
    const link = await flakyLink(url);
    const { open, opened } = gate();
    const job = defineJob('long', () => opened, { attempts: 1 });
    const { mediator } = await start([job], { connectionString: link.url });
    await mediator.enqueue(new job.Message());
    await until(() => job.runs[0]);
    link.cut();
    await sql(`update ${schema}.job set heartbeat_on = now() - interval '1 min'`);
    await start([job]);
    link.mend();
    const overdue = `select from ${schema}.job where heartbeat_on < now() - interval '30 s'`;
    await until(async () => (await sql(overdue)).length === 0);
    open();
    expect(await settled(1)).toMatchObject([{ state: 'completed' }]);
    link.close();
  });

  test('costs an attempt to each job that it was running, in a burst too', async ({
    start,
    sql,
    schema,
    url,
    settled,
  }) => {
    const link = await flakyLink(url);
    const [before, after] = [() => gate().opened, undefined].map((body) =>
      defineJob('long', body, { backoff: 0 }),
    );
    const worker = { concurrency: 20, shutdownTimeout: 0 };
    const { mediator } = await start([before], { connectionString: link.url, worker });
    await mediator.enqueueBatch(many(before, 30));
    const started = `select from ${schema}.job where output #> '{claim,started}' = 'true'`;
    await until(async () => (await sql(started)).length === 20);
    link.close();
    await sql(
      `update ${schema}.job set heartbeat_on = now() - interval '21 s' where state = 'active'`,
    );
    await start([after]);
    await settled(30);
    expect(after.runs).toHaveLength(30);
    for (const { value, job } of after.runs) {
      expect(job.attempt).toBe(before.values().includes(value) ? 2 : 1);
    }
  });
});

describe('a worker holds only what it is about to start', () => {
  test('so an idle worker runs the job behind a long one', async ({ start, jobs }) => {
    const { open, opened } = gate();
    const [busy, idle] = [defineJob('long', () => opened), defineJob('long')];
    const { mediator } = await start([busy], { worker: { concurrency: 1 } });
    await mediator.enqueueBatch(many(busy, 2));
    await until(() => busy.runs.length === 1);
    expect(await inState(jobs, 'created')).toHaveLength(1);
    await start([idle]);
    await until(() => idle.runs.length === 1);
    open();
  });

  test('and hands back what it took ahead, at no cost in attempts or back-off', async ({
    start,
    settled,
    jobs,
    sql,
    schema,
  }) => {
    const { open, opened } = gate();
    const stalled: number[] = [];
    const body = async ({ value, job }) => {
      if (value < 500) return;
      stalled.push(value);
      await opened;
      if (job.attempt === 1) throw new Error('once');
    };
    const job = defineJob('uneven', body, { attempts: 2, backoff: 600_000 });
    const { mediator } = await start([job], { worker: false });
    await mediator.enqueueBatch(many(job, 600));
    await inOrder(sql, schema);
    await start([job], { worker: { concurrency: 4 } });
    await until(async () => stalled.length === 4 && (await inState(jobs, 'active')).length === 4);
    expect(valuesOf(await inState(jobs, 'active'))).toEqual(stalled);
    expect((await jobs()).filter(({ data }) => data.handedBack).length).toBeGreaterThan(0);

    open();
    await settled(500);
    const waits = `select extract(epoch from start_after - now())::float8 as wait
      from ${schema}.job where state = 'retry' and output ->> 'message' = 'once'`;
    await until(async () => (await sql(waits)).length === 100);
    expect(job.runs.map((run) => run.job.attempt)).toEqual(Array(600).fill(1));
    for (const { wait } of await sql(waits)) expect(wait).toBeLessThanOrEqual(1_200);
  });

  test('and settles each job without waiting for a slow one', async ({ start, settled }) => {
    const { open, opened } = gate();
    const body = ({ value }) =>
      [opened, undefined][value] ??
      (value > 1 && Promise.reject(value === 2 ? new BadRequestException() : new Error('no')));
    const job = defineJob('mixed', body, { attempts: 1 });
    const { mediator } = await start([job]);
    await mediator.enqueueBatch(many(job, 4));
    const states = (await settled(3)).map(({ data, state }) => [data.payload.value, state]);
    expect(Object.fromEntries(states)).toEqual({
      0: 'active',
      1: 'completed',
      2: 'failed',
      3: 'failed',
    });
    open();
  });

  for (const limit of [
    { concurrency: 2 },
    { concurrency: 2, withoutOverlapping: (message) => `key ${message.value}` },
    { tenantConcurrency: 2 },
    { tenantConcurrency: 2, withoutOverlapping: (message) => `key ${message.value}` },
  ]) {
    test(`and no slot for a job that waits for ${Object.keys(limit).join(' and ')}`, async ({
      start,
      jobs,
      settled,
    }) => {
      const { open, opened } = gate();
      const [limited, free] = [defineJob('limited', () => opened, limit), defineJob('free')];
      const { mediator } = await start([limited, free], { worker: { concurrency: 3 } });
      await start([limited, free], { worker: { concurrency: 3 } });
      await mediator.enqueueBatch(many(limited, 20));
      await mediator.enqueueBatch(many(free, 5));
      await settled(5);
      await until(() => limited.runs.length >= 2);
      expect(await inState(jobs, 'active')).toHaveLength(2);
      open();
      await settled(25);
    });
  }

  test('and nothing of a paused queue', async ({ start, sql, schema, settled, jobs }) => {
    const [job, other] = [defineJob('held'), defineJob('other', undefined, { queue: 'other' })];
    const { mediator } = await start([job, other]);
    await sql(`update ${schema}.queue set paused_on = now() where name = 'default'`);
    await mediator.enqueue(new job.Message());
    await mediator.enqueue(new other.Message(), { delay: 100 });
    await settled(1);
    expect(await inState(jobs, 'created')).toMatchObject([{ name: 'default' }]);
    await sql(`update ${schema}.queue set paused_on = null`);
    await settled(2);
  });
});

describe('tenants', () => {
  const enqueueFor = ({ context, mediator }, id, messages, options?) =>
    context.run({ tenant: { id } }, () => mediator.enqueueBatch(messages, options));

  test('each get tenantConcurrency across workers, within concurrency', async ({
    start,
    settled,
    jobs,
  }) => {
    const { open, opened } = gate();
    const [active, peak] = [{}, {}];
    const body = async ({ tenant }) => {
      const keys = [tenant.id.length === 36 ? 'uuid' : tenant.id, 'all'];
      for (const key of keys)
        peak[key] = Math.max(peak[key] ?? 0, (active[key] = (active[key] ?? 0) + 1));
      await opened;
      await new Promise(setImmediate);
      for (const key of keys) active[key]--;
    };
    const job = defineJob("it's \\ fair", body, { tenantConcurrency: 2, concurrency: 5 });
    const [app] = await Promise.all([start([job]), start([job]), start([job])]);
    const uuid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
    for (const [count, id] of [uuid, uuid.toUpperCase(), "o'neil \\", "O'NEIL \\"].entries()) {
      await enqueueFor(app, id, many(job, 15));
      await until(() => job.runs.length >= [2, 2, 4, 5][count]!);
    }
    expect(await inState(jobs, 'active')).toHaveLength(5);
    open();
    await settled(60);
    expect(peak).toMatchObject({ uuid: 2, "o'neil \\": 2, all: 5 });
    expect(peak["O'NEIL \\"]).toBeLessThanOrEqual(2);
  });

  for (const options of [undefined, { tenantConcurrency: 1 }]) {
    test(`take turns in a backlog, with ${JSON.stringify(options)}`, async ({ start }) => {
      const job = defineJob('turns', undefined, options);
      const web = await start([job], { worker: false });
      await enqueueFor(web, 'noisy', many(job, 200));
      await enqueueFor(web, "lou'd \\", many(job, 200));
      await enqueueFor(web, 'quiet', many(job, 1));
      await enqueueFor(web, 'modest', many(job, 1), { priority: -1 });
      await start([job], { worker: { concurrency: 1 } });
      await until(() => job.runs.some(({ tenant }) => tenant.id === 'quiet'));
      const order = job.runs.map(({ tenant }) => tenant.id);
      expect(order.indexOf('quiet')).toBeLessThan(10);
      expect(order.slice(0, 400)).not.toContain('modest');
    });
  }
});

describe('in a rolling deploy', () => {
  function versioned(version) {
    const seen: unknown[] = [];
    @MessageName('versioned', { version })
    class Message {}
    @CommandHandler(Message)
    class Handler {
      handle() {
        seen.push(version);
      }
    }
    return { Message, Handler, seen };
  }
  const age = (sql, schema, table, column) =>
    sql(`update ${schema}.${table} set ${column} = ${column} - interval '25 h'`);

  test('a job with a new name or version waits for a worker that knows it', async ({
    start,
    settled,
    jobs,
  }) => {
    const [known, added] = [defineJob('known'), defineJob('added', undefined, { attempts: 1 })];
    const [first, second] = [versioned(1), versioned(2)];
    const web = await start([known, added, second], { worker: false });
    await web.mediator.enqueueBatch([...many(added, 30), new second.Message()]);
    await web.mediator.enqueue(new known.Message());
    const old = await start([known, first]);
    await settled(1);
    await until(async () => (await inState(jobs, 'active')).length === 0);
    await old.mediator.enqueue(new first.Message());
    await settled(2);
    expect(await old.failed.list()).toEqual([]);

    await start([known, added, second]);
    const rows = await settled(33);
    expect(added.runs.map((run) => run.job.attempt)).toEqual(Array(30).fill(1));
    expect([first.seen, second.seen]).toEqual([[1], [2]]);
    expect(Math.max(...rows.map(({ data }) => data.handedBack ?? 0))).toBeLessThanOrEqual(2);
  });

  test('it fails only after failUnknownAfter with no such worker', async ({
    start,
    settled,
    sql,
    schema,
    jobs,
  }) => {
    const [known, added] = [defineJob('known'), defineJob('added')];
    await (await start([known, added])).app.close();
    const web = await start([added], { worker: false });
    const { id } = await web.mediator.enqueue(new added.Message());
    await age(sql, schema, 'job', 'start_after');
    const old = await start([known]);
    await until(async () => (await inState(jobs, 'retry')).length === 1);

    await age(sql, schema, 'mediator_reader', 'seen_on');
    await web.mediator.enqueue(new added.Message('recent'));
    await settled(1);
    expect(await old.failed.list()).toMatchObject([
      { id, attempts: 1, error: { code: 'UNKNOWN_JOB' } },
    ]);
  });

  test("another app's job does not fail, however long its worker is away", async ({
    start,
    settled,
    sql,
    schema,
  }) => {
    const [shop, blog, retired] = [defineJob('sell'), defineJob('post'), defineJob('retired')];
    await (await start([blog])).app.close();
    await (await start([shop, retired])).app.close();
    const web = await start([blog, retired], { worker: false });
    const [, { id }] = await web.mediator.enqueueBatch([new blog.Message(), new retired.Message()]);
    await age(sql, schema, 'job', 'start_after');
    await sql(`update ${schema}.mediator_reader set seen_on = seen_on - interval '90 days'`);
    const { failed } = await start([shop]);
    await settled(1);
    await start([blog]);
    await settled(2);
    expect((await failed.list()).map((job) => job.id)).toEqual([id]);
    expect(blog.runs.map((run) => run.job.attempt)).toEqual([1]);
  });
});

describe("pg-boss's tables", () => {
  for (const [change, missing] of [
    ['alter table %.job rename retry_limit to max_retries', 'job.retry_limit of type integer'],
    ['alter table %.job alter heartbeat_seconds type bigint', 'job.heartbeat_seconds'],
    [
      "alter type %.job_state add value 'held' before 'active'",
      'job states created, retry, active',
    ],
  ]) {
    test(`stop start-up after: ${change}`, async ({ start, sql, schema }) => {
      await (await start([], { worker: false })).app.close();
      await sql(change!.replace('%', schema));
      await expect(start([], { worker: false })).rejects.toThrow(missing);
    });
  }

  test('count claims across its own fetch and ours', async ({ start, sql, schema, url, jobs }) => {
    const { open, opened } = gate();
    const job = defineJob('shared', () => opened, { backoff: 0 });
    const { mediator } = await start([job], { worker: false });
    await mediator.enqueue(new job.Message());
    const options = { connectionString: url, schema, max: 1, supervise: false, schedule: false };
    const boss = await new PgBoss(options).start();
    await boss.fail('default', await boss.fetch('default'));
    await start([job]);
    expect((await until(() => job.runs[0])).job.attempt).toBe(2);
    expect(await jobs()).toMatchObject([{ retry_count: 1, heartbeat_seconds: null }]);
    expect(
      await sql(`select from ${schema}.job where output #> '{claim,seconds}' = '20'`),
    ).toHaveLength(1);
    open();
    await boss.stop();
  });
});
