/* oxlint-disable unicorn/no-thenable */
import { Logger } from '@nestjs/common';
import { Schedule } from 'nestjs-mediator/pg-boss';
import { PgBoss, TestClock } from 'pg-boss';
import { skippedTicks } from '../../libs/pg-boss/src/schedules/skipped-ticks.js';
import { defineJob, until, useClusters } from './harness.js';

const inCluster = useClusters();
const BRISK = { pgBoss: { max: 3, cronMonitorIntervalSeconds: 1 } };
// Most of their time is spent waiting for a worker's next round.
const test = (name, body) =>
  it.concurrent(
    name,
    inCluster((cluster) =>
      body({ ...cluster, start: (jobs, options) => cluster.start(jobs, { ...BRISK, ...options }) }),
    ),
  );
const DAY = 86_400_000;

const scheduled = (name, cron, options?, timeZone?) =>
  defineJob(name, undefined, options, Schedule(cron, { timeZone }));
const cronsIn =
  ({ sql, schema }) =>
  async () =>
    (await sql(`select cron from ${schema}.schedule where key like 'mediator/%' order by 1`)).map(
      ({ cron }) => cron,
    );
const becomes = (read, expected) =>
  until(async () => JSON.stringify(await read()) === JSON.stringify(expected));

/** Resolves once each running worker has begun a round after this call, and ended it. */
async function aRound({ sql, schema }) {
  for (const _ of [1, 2]) {
    const beats = () =>
      sql(`select live_until::text from ${schema}.mediator_worker where live_until > now()`);
    const before = new Set((await beats()).map((row) => row.live_until));
    await until(async () => (await beats()).every((row) => !before.has(row.live_until)));
  }
}

const logged: string[] = [];
const original = { warn: Logger.prototype.warn, error: Logger.prototype.error };
beforeAll(() => {
  const record = (message) => void logged.push(message);
  Object.assign(Logger.prototype, { warn: record, error: record });
});
afterAll(() => Object.assign(Logger.prototype, original));

describe('schedules', () => {
  test('are those of the newer code in a rolling deploy, and of the older after a rollback', async (cluster) => {
    const crons = cronsIn(cluster);
    const older = () =>
      cluster.start([scheduled('report', '0 8 29 2 *'), scheduled('retired', '0 1 29 2 *')]);
    const old = [await older()];
    const next = await cluster.start([scheduled('report', '0 9 29 2 *', { queue: 'moved' })]);
    expect(await crons()).toEqual(['0 1 29 2 *', '0 9 29 2 *']);
    old.push(await older());
    await aRound(cluster);
    expect(await crons()).toEqual(['0 1 29 2 *', '0 9 29 2 *']);

    await next.app.close();
    await becomes(crons, ['0 1 29 2 *', '0 8 29 2 *']);
  });

  test('end with the last worker that declares them', async (cluster) => {
    const { start, sql, schema } = cluster;
    const [crons, kept] = [cronsIn(cluster), scheduled('kept', '0 5 29 2 *')];
    const old = await start([kept, scheduled('retired', '0 1 29 2 *')]);
    const apart = await start([scheduled('apart', '0 2 29 2 *', { queue: 'own' })], {
      worker: { queues: ['own'] },
    });
    await start([kept], { worker: { queues: ['default'] } });
    await Promise.all([old.app.close(), apart.app.close()]);
    // The worker of the other queue may be restarting.
    await becomes(crons, ['0 2 29 2 *', '0 5 29 2 *']);
    await sql(
      `update ${schema}.mediator_worker set live_until = now() - interval '2 min' where live_until < now()`,
    );
    await becomes(crons, ['0 5 29 2 *']);
    await until(async () => (await sql(`select from ${schema}.mediator_worker`)).length === 1);
  });

  test('of release 0.1 are removed each time that its worker puts them back', async (cluster) => {
    await cluster.start([scheduled('report', '0 9 29 2 *')]);
    await cluster.sql(
      `insert into ${cluster.schema}.schedule (name, key, cron, data) values
         ('default', 'mediator/report/0123456789ab', '0 8 29 2 *', '{"name": "report"}'),
         ('default', 'somebody-else', '0 7 29 2 *', null)`,
    );
    await becomes(cronsIn(cluster), ['0 9 29 2 *']);
    expect(
      await cluster.sql(`select from ${cluster.schema}.schedule where key = 'somebody-else'`),
    ).toHaveLength(1);
  });

  test('run once on the night that skips their time', async ({ start, jobs }) => {
    const clock = new TestClock(Date.parse('2031-03-30T00:58:00Z'));
    const nightly = scheduled('nightly', '30 2 * * *', undefined, 'Europe/Berlin');
    await start([nightly], {
      pgBoss: { max: 3, clock, supervise: false },
      worker: { pollInterval: 5_000 },
    });
    const ticks = ['2031-03-30T01:30', '2031-03-31T00:30'];
    for (const minute of [
      '2031-03-30T01:00',
      ticks[0],
      '2031-03-30T02:30',
      ticks[1],
      '2031-03-31T01:30',
    ]) {
      await clock.setTime(`${minute}:01Z`);
      await clock.tick(15_000);
    }
    expect((await jobs()).map((job) => job.created_on.toISOString().slice(0, 16))).toEqual(ticks);
    await until(() => nightly.runs.length === 2);
  });

  it.each([
    ['30 2 * * *', 'Europe/Berlin', ['2027-03-28T01:30:00']],
    ['15 */20 2 * * 0', 'Europe/Berlin', ['2027-03-28T01:00:15']],
    ['0 */2 * * *', 'America/New_York', ['2027-03-14T07:00:00']],
    ['@daily', 'America/Havana', ['2027-03-14T05:00:00']],
    ['15 2 * * *', 'Australia/Lord_Howe', ['2027-10-02T15:45:00']],
    ['30 2 * * 1-5', 'Europe/Berlin', []],
    ['30 * * * *', 'Europe/Berlin', []],
    ['0 3 * * *', 'Europe/Berlin', []],
    ['30 2 * * *', 'Asia/Tokyo', []],
    ['30 2 * * *', 'UTC+2', []],
    ['30 2 * * *', '+02:00', []],
  ])('make up for %s in %s at %j', (cron, zone, expected) => {
    const ticks = skippedTicks(new PgBoss({}), cron, zone, Date.parse('2027-01-01'));
    expect(ticks.map((tick) => tick.toISOString().slice(0, 19))).toEqual(expected);
  });
});

describe('two apps on one schema', () => {
  test("leave each other's jobs, schedules and results alone", async (cluster) => {
    const { start, sql, schema, settled, jobs } = cluster;
    const [shop, blog] = [
      scheduled('shop.sell', '0 1 29 2 *'),
      scheduled('blog.post', '0 2 29 2 *'),
    ];
    const brief = { retention: { completed: 1_000 } };
    const apps = [await start([shop], brief), await start([blog])];
    for (const [index, job] of [shop, blog].entries()) {
      await apps[index].mediator.enqueueBatch([1, 2, 3].map((value) => new job.Message(value)));
    }
    await settled(6);
    await sql(
      `update ${schema}.job set completed_on = now() - interval '1 day' where name = 'default'`,
    );
    await pruneNow(cluster, () => start([shop], brief));

    await apps[1].app.close();
    await (await start([blog], { worker: false })).mediator.enqueue(new blog.Message(4));
    await aRound(cluster);
    expect(await cronsIn(cluster)()).toEqual(['0 1 29 2 *', '0 2 29 2 *']);
    await start([blog]);
    await settled(7);
    expect((await jobs()).map(({ state }) => state)).toEqual(Array(7).fill('completed'));
    expect([shop, blog].map(({ runs }) => runs.map((run) => run.job.attempt).join(''))).toEqual([
      '111',
      '1111',
    ]);
  });

  test('are refused while both would run the jobs of one name', async (cluster) => {
    const app = (names, worker?, cron = '0 1 29 2 *') =>
      cluster.start([scheduled('mail', cron), ...names.map((name) => defineJob(name))], { worker });
    const shop = [await app(['sell', 'ship']), await app(['sell', 'refund'])];
    await expect(app(['post', 'comment'], {}, '0 2 29 2 *')).rejects.toThrow(
      /another app.*Both have "mail".*own JobsModule schema/,
    );
    expect(await cronsIn(cluster)()).toEqual(['0 1 29 2 *']);
    // The app that was there first still restarts, also beside a release that renames its jobs.
    shop.push(await app(['sales', 'shipping'], { sameApp: true }), await app(['sell', 'ship']));

    await Promise.all(shop.map(({ app: running }) => running.close()));
    await app(['post', 'comment']);
  });

  test("are not seen in one app's workers that each have a queue of their own", async ({
    start,
    settled,
  }) => {
    const mail = defineJob('mail');
    const workerFor = (queue) =>
      start([mail, ...[1, 2, 3].map((n) => defineJob(`${queue}${n}`, undefined, { queue }))], {
        worker: { queues: ['default', queue] },
      });
    await workerFor('video');
    await (await workerFor('search')).mediator.enqueue(new mail.Message());
    expect(await settled(1)).toMatchObject([{ state: 'completed' }]);
  });
});

/** A worker looks for the pruning job as it starts. */
async function pruneNow({ sql, schema }, startWorker) {
  await sql(`insert into ${schema}.job (name) values ('_mediator_prune')`);
  await startWorker();
  await until(
    async () =>
      (
        await sql(
          `select from ${schema}.job where name = '_mediator_prune' and state < 'completed'`,
        )
      ).length === 0,
  );
}

describe('pruning', () => {
  test('takes the jobs behind a failed one along when its retention ends, and logs them', async ({
    start,
    sql,
    schema,
    jobs,
  }) => {
    const job = defineJob(
      'link',
      ({ value }) => value === 'bad' && Promise.reject(new Error('no')),
      { attempts: 1 },
    );
    const pgBoss = { max: 3, maintenanceIntervalSeconds: 1, superviseIntervalSeconds: 1 };
    const { mediator } = await start([job], { pgBoss });
    const messages = (...values) => values.map((value) => new job.Message(value));
    const chain = await mediator.enqueueChain(messages('ok', 'bad', 'third', 'fourth'));
    const batch = await mediator.enqueueBatch(messages('bad', 'ok'), {
      then: new job.Message('then'),
    });
    const recent = await mediator.enqueueBatch(messages('ok', 'bad'), {
      then: new job.Message('then'),
    });
    await until(
      async () =>
        (await jobs()).filter(
          (row) => row.completed_on && (row.state === 'failed' || !row.blocking),
        ).length === 6,
    );
    await sql(
      `update ${schema}.job set completed_on = now() - interval '31 days' where id = any ($1)`,
      [[chain[1], batch[0], recent[0]].map(({ id }) => id)],
    );

    const left = async () => (await jobs()).map(({ id }) => id).sort();
    await becomes(left, [chain[0], batch[1], recent[1], recent[2]].map(({ id }) => id).sort());
    for (const { id } of [chain[2], chain[3], batch[2]]) {
      await until(() => logged.some((line) => line.includes(`${id} ("link")`)));
    }
  });

  test('takes a long retention, and logs a table that fails while it goes on with the rest', async (cluster) => {
    const { start, sql, schema, settled, jobs } = cluster;
    const job = defineJob('aging', undefined, { uniqueKey: (message) => String(message.value) });
    const options = { retention: { completed: 30 * DAY, failed: 3_650 * DAY } };
    const { mediator } = await start([job], options);
    for (const days of [29, 31]) await mediator.enqueue(new job.Message(days));
    await settled(2);
    await sql(
      `update ${schema}.job set completed_on = now() - (data #>> '{payload,value}')::int * interval '1 day' where name = 'default'`,
    );
    await sql(`alter table ${schema}.mediator_receipt rename column created_on to renamed`);
    await pruneNow(cluster, () => start([job], options));
    expect((await jobs()).map(({ data }) => data.payload.value)).toEqual([29]);
    expect(await sql(`select from ${schema}.mediator_unique_key`)).toEqual([]);
    expect(logged).toContainEqual(
      expect.stringMatching(/Could not prune mediator_receipt.*created_on/),
    );

    await sql(`drop table ${schema}.mediator_worker`);
    await until(() =>
      logged.some((line) => line.includes('Updating schedules failed') && line.includes(schema)),
    );
  });
});

describe('tables', () => {
  test('of a newer pg-boss are refused only when migrate is off, which says so', async ({
    start,
    sql,
    schema,
  }) => {
    await start([], { worker: false });
    await sql(`update ${schema}.version set version = version + 1`);
    await expect(start([], { migrate: false })).rejects.toThrow(/newer/);
    await start([], { worker: false });
  });
});
