import { randomUUID } from 'node:crypto';
import { ACROSS_TENANTS } from 'nestjs-mediator';
import { Jobs } from 'nestjs-mediator/pg-boss';
import { selectFailed } from '../../libs/pg-boss/src/operating/job-queries-internals.js';
import { defineJob, gate, until, useClusters } from './harness.js';

const inCluster = useClusters();
const test = (name, body) => it(name, inCluster(body));
const WEB = { worker: false };

describe('Jobs.get', () => {
  test('follows a job through its attempts, to its progress and result', async ({
    start,
    sql,
    schema,
  }) => {
    const [reported, finish] = [gate(), gate()];
    const job = defineJob('export', undefined, { keepResult: true, backoff: 600_000 });
    job.Handler.prototype.handle = async function () {
      if (this.context.job.attempt === 1) throw Object.assign(new Error('busy'), { code: 'BUSY' });
      await this.context.job.progress({ rows: 5 });
      reported.open();
      await finish.opened;
      return { at: new Date(0), bytes: 7n };
    };
    const web = await start([job], WEB);
    const jobs = web.app.get(Jobs);
    const runAt = new Date('2020-01-01');
    const { id } = await web.mediator.enqueue(new job.Message(), { runAt });
    const base = { id, name: 'export', queue: 'default' };
    expect(await jobs.get(id)).toEqual({ ...base, state: 'waiting', attempts: 0, runAt });

    await start([job]);
    await until(async () => (await jobs.get(id)).error);
    const retrying = await jobs.get(id);
    expect(retrying).toEqual({
      ...base,
      state: 'waiting',
      attempts: 1,
      runAt: expect.any(Date),
      error: { name: 'Error', message: 'busy', code: 'BUSY' },
    });
    expect(retrying.runAt.getTime()).toBeGreaterThan(Date.now() + 300_000);

    await sql(`update ${schema}.job set start_after = now()`);
    await reported.opened;
    expect(await jobs.get(id)).toMatchObject({
      state: 'running',
      attempts: 2,
      progress: { rows: 5 },
    });
    finish.open();
    await until(async () => (await jobs.get(id)).state === 'completed');
    const done = await jobs.get(id.toUpperCase());
    expect(done).toMatchObject({ ...base, attempts: 2, result: { at: new Date(0), bytes: 7n } });
    expect(done).not.toHaveProperty('error');
  });

  test("and cancel reach no other tenant's job", async ({ start, sql, schema }) => {
    const job = defineJob('owned');
    const { app, mediator, context } = await start([job], WEB);
    const jobs = app.get(Jobs);
    const uuid = randomUUID();
    const owners = {
      nobody: undefined,
      acme: { id: 'acme' },
      north: { id: 'acme', region: 'north' },
      upper: { id: uuid.toUpperCase() },
      odd: { id: 'a\u0000b' },
    };
    const ids: any = {};
    for (const [name, tenant] of Object.entries(owners)) {
      ids[name] = (await context.run({ tenant }, () => mediator.enqueue(new job.Message()))).id;
    }
    [{ id: ids.damaged }] = await sql(
      `insert into ${schema}.job (name) values ('default') returning id`,
    );
    const visible = async () => {
      const found = await Promise.all(Object.values(ids).map((id) => jobs.get(id)));
      return Object.keys(ids).filter((_, index) => found[index]);
    };

    for (const [tenant, expected] of [
      [undefined, ['nobody']],
      [{ id: 'globex' }, []],
      [{ id: 'ACME' }, []],
      [{ id: '*' }, []],
      [{ id: 'acme' }, ['acme']],
      [{ id: 'acme', region: 'south' }, ['acme']],
      [{ id: 'acme', region: 'north' }, ['acme', 'north']],
      [{ id: 'acme', region: '*' }, ['acme', 'north']],
      [{ id: uuid }, ['upper']],
      [owners.odd, ['odd']],
    ] as any) {
      await context.run({ tenant }, async () => {
        expect(await visible()).toEqual(expected);
        for (const name of Object.keys(ids).filter((each) => !expected.includes(each))) {
          expect(await jobs.cancel(ids[name])).toBe(false);
        }
      });
    }
    expect(await context.withLocal(ACROSS_TENANTS, true, visible)).toEqual(Object.keys(ids));
    expect(await sql(`select from ${schema}.job where state <> 'created'`)).toEqual([]);
    for (const id of [randomUUID(), '', "1' or '1", `${ids.nobody}\n`, [ids.nobody], null, 7]) {
      expect([await jobs.get(id), await jobs.cancel(id)]).toEqual([undefined, false]);
    }
  });
});

describe('Jobs.cancel', () => {
  test('takes a waiting job and those behind it, frees its key, and leaves a running one', async ({
    start,
  }) => {
    const { open, opened } = gate();
    const job = defineJob('step', () => opened);
    const weekly = defineJob('weekly', undefined, { uniqueFor: 7 * 86_400_000 });
    const { app, mediator } = await start([job, weekly]);
    const jobs = app.get(Jobs);
    const chain = await mediator.enqueueChain([1, 2, 3, 4].map((step) => new job.Message(step)));
    const states = () => Promise.all(chain.map(async ({ id }) => (await jobs.get(id)).state));
    await until(() => job.runs.length === 1);
    expect(await jobs.cancel(chain[0].id)).toBe(false);
    expect(await jobs.cancel(chain[2].id)).toBe(true);
    expect(await jobs.cancel(chain[2].id)).toBe(false);
    expect(await states()).toEqual(['running', 'waiting', 'cancelled', 'cancelled']);
    open();
    await until(async () => (await states())[1] === 'completed');
    expect(await jobs.cancel(chain[1].id)).toBe(false);
    expect(job.values()).toEqual([1, 2]);

    const first = await mediator.enqueue(new weekly.Message(), { delay: 600_000 });
    await jobs.cancel(first.id);
    const second = await mediator.enqueue(new weekly.Message(), { delay: 600_000 });
    expect(second.duplicate).toBe(false);
    expect(await jobs.get(second.id)).toMatchObject({ state: 'waiting' });
  });

  test('either stops a job or says that it came too late', async ({ start, jobs: rows }) => {
    const job = defineJob('raced');
    const { app, mediator } = await start([job], { worker: { concurrency: 2 } });
    const stored = await mediator.enqueueBatch(
      Array.from({ length: 150 }, (_, n) => new job.Message(n)),
    );
    const cancelled = await Promise.all(stored.map(({ id }) => app.get(Jobs).cancel(id)));
    await until(async () => (await rows()).every(({ completed_on }) => completed_on));
    expect(job.values().sort((a, b) => a - b)).toEqual(
      cancelled.flatMap((was, n) => (was ? [] : n)),
    );
  });
});

describe('queues', () => {
  test('pause for every worker, and are counted', async ({ start, sql, schema, settled }) => {
    const { open, opened } = gate();
    const body = ({ value }) => (value === 'bad' ? Promise.reject(new Error('no')) : opened);
    const mail = defineJob('mail', body, { queue: 'mail', attempts: 1 });
    const other = defineJob('other');
    const { app, mediator } = await start([mail, other], WEB);
    const jobs = app.get(Jobs);
    await jobs.pause('mail');
    await jobs.resume('mail');
    for (const _ of [1, 2]) await start([mail, other], { worker: { pollInterval: 600_000 } });
    await mediator.enqueueBatch([new mail.Message('bad'), new mail.Message('slow')]);
    await settled(1);
    await until(() => mail.runs.length === 2);

    await jobs.pause('mail');
    await mediator.enqueue(new mail.Message('held'), { runAt: new Date(0) });
    await mediator.enqueue(new mail.Message('later'), { delay: 600_000 });
    await sql(`update ${schema}.job set created_on = created_on - interval '1 h'`);
    await mediator.enqueue(new other.Message());
    await settled(2);
    const stats = await jobs.stats();
    expect(stats).toEqual([
      { queue: 'default', waiting: 0, running: 0, failed: 0, oldestDueAge: 0, paused: false },
      {
        queue: 'mail',
        waiting: 2,
        running: 1,
        failed: 1,
        oldestDueAge: expect.any(Number),
        paused: true,
      },
    ]);
    expect(Math.floor(stats[1].oldestDueAge / 600_000)).toBe(6);

    open();
    await settled(3);
    expect(mail.runs).toHaveLength(2);
    await jobs.resume('mail');
    await until(() => mail.values().includes('held'));
    for (const queue of ['mial', '_mediator_prune', "'", undefined]) {
      await expect(jobs.pause(queue)).rejects.toThrow(/no queue.*default, mail\./);
      await expect(jobs.resume(queue)).rejects.toMatchObject({ code: 'INVALID_JOB' });
    }
  });
});

describe('FailedJobs', () => {
  test('reads one page of a long list, and not the rest', async ({ start, sql, schema, pool }) => {
    await start([defineJob('bulk')]);
    await sql(`insert into ${schema}.job (name, state, completed_on)
      select 'default', 'failed', now() - n * interval '1 s' from generate_series(1, 10000) n`);
    const client = await pool.connect();
    await client.query('begin');
    const explaining = {
      executeSql: (text, values) =>
        client.query(values ? `explain (analyze) ${text}` : text, values),
    };
    const mostRows: number[] = [];
    for (const after of [
      undefined,
      { id: randomUUID(), failedAt: new Date(Date.now() - 5_000_000) },
    ]) {
      const plan = JSON.stringify(
        await selectFailed(explaining, schema, { limit: 20, after }, false),
      );
      const counts = [...plan.matchAll(/actual time=\S+ rows=(\d+)|Filter: (\d+)/g)];
      mostRows.push(Math.max(...counts.map(([, rows, removed]) => Number(rows ?? removed))));
    }
    client.release(true);
    expect(mostRows).toEqual([20, 20]);
  });

  test('pages through jobs that failed within a millisecond, and retries those that match', async ({
    start,
    sql,
    schema,
  }) => {
    const job = defineJob('bulk');
    const { mediator, failed } = await start([job], WEB);
    for (const queue of ['default', 'mail']) await mediator.enqueue(new job.Message(), { queue });
    const uuid = randomUUID();
    await sql(
      `insert into ${schema}.job (name, state, completed_on, data)
       select case when n % 3 = 0 then 'mail' else 'default' end, 'failed', now() - n * interval '7 us',
         jsonb_build_object('context', jsonb_build_object('tenant', jsonb_build_object(
           'id', (array[$1, upper($1), 'acme', 'ACME'])[n % 4 + 1])))
       from generate_series(1, 2400) n`,
      [uuid],
    );
    const seen: any[] = [];
    for (let page; (page = await failed.list({ limit: 333, after: seen.at(-1) })).length > 0;) {
      seen.push(...page);
    }
    expect(new Set(seen.map(({ id }) => id)).size).toBe(2400);
    expect(seen).toHaveLength(2400);
    const times = seen.map(({ failedAt }) => failedAt.getTime());
    expect(times).toEqual(times.toSorted((a, b) => b - a));

    await expect(failed.retryAll('mail')).rejects.toThrow(/a filter object, but got .mail./);
    await expect(failed.list(5)).rejects.toThrow('expected an object, but got 5');
    await expect(failed.retryAll({ limit: 1 })).rejects.toThrow(/no limit/);
    await expect(failed.retryAll({ tenant: 'acme' })).rejects.toThrow(/not an option/);
    expect(await failed.retryAll({ tenantId: uuid })).toBe(1200);
    expect(await failed.retryAll({ tenantId: 'acme', queue: 'mail' })).toBe(200);
    expect(await failed.retryAll()).toBe(1000);
    expect(await sql(`select from ${schema}.job where state = 'retry'`)).toHaveLength(2400);
  });
});
