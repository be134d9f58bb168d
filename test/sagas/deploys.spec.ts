import { readFileSync } from 'node:fs';
import { Injectable, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { MediatorContext, MediatorModule, Pipeline } from 'nestjs-mediator';
import { Job, JobFailed } from 'nestjs-mediator/pg-boss';
import { WithoutTransaction } from 'nestjs-mediator/postgres';
import {
  On,
  OnFailure,
  OnTimer,
  Saga,
  SagasModule,
  sagasSchemaSql,
  StartOn,
} from 'nestjs-mediator/sagas';
import { silent } from '../jobs/harness.js';
import {
  Begin,
  Do,
  fail,
  handlers,
  Held,
  prepare,
  Process,
  Reply,
  script,
  story,
  until,
} from './kit.js';

const HOUR = 3_600_000;
const byKey = (event) => event.key;
let db;
beforeAll(async () => (db = await prepare()));
afterEach(() => db.stopAll());
afterAll(() => db.drop());

const fireTimers = (key) =>
  db.sql(`update pgboss.job set start_after = now() where data #>> '{owner,key}' = $1`, [key]);

describe('a deploy while instances run', () => {
  /** The saga of `Process` under another class, with no timer and a new shape of state. */
  function successor(options) {
    @Saga('test.process', { version: 2, ...options })
    @Job({ attempts: 1 })
    class Renamed {
      @StartOn(Begin, byKey)
      open() {}

      @On(Reply, byKey)
      add({ value }, saga) {
        saga.state.amounts.push(value);
      }
    }
    return Renamed;
  }

  it('renames the class, changes the state and removes a timer, and misreads nothing', async () => {
    const key = script({
      begin(saga) {
        saga.state = { amount: 1n };
        saga.setTimer('alarm', HOUR);
      },
    });
    let app = await db.start();
    await app.publish(new Begin(key));
    await db.idle(key);
    await app.close();

    app = await db.start([successor({})]);
    await app.publish(new Reply(key, 2n));
    const unread = await app.reaches('stuck', key);
    expect(unread).toMatchObject({
      state: undefined,
      error: { message: expect.stringMatching(/version 1 .* an upcast/) },
    });
    await app.close();

    app = await db.start([successor({ upcast: ({ amount }) => ({ amounts: [amount] }) })]);
    await app.failed.retry(unread.error.jobId);
    expect((await app.reaches('running', key)).state).toEqual({ amounts: [1n, 2n] });
    await fireTimers(key);
    await app.jobs.resume('default');
    const { error, state } = await app.reaches('stuck', key);
    expect(error.message).toMatch(/Renamed has no method for its timer "alarm"/);
    expect(state).toEqual({ amounts: [1n, 2n] });
    await app.close();

    app = await db.start(undefined, { jobs: { worker: false } });
    await app.abort(key);
    expect(await app.get(key)).toMatchObject({
      status: 'aborted',
      state: undefined,
      error: { message: expect.stringMatching(/version 2 .* Upgrade/) },
    });
  });

  it('hears of a command that a worker with no sagas has run', async () => {
    const key = script({
      begin: (saga) => saga.enqueue(new Held(saga.key, 'x'), { undo: new Do(saga.key, 'undo x') }),
    });
    const app = await db.start(undefined, { jobs: { worker: { queues: ['default'] } } });
    await db.start(handlers, { sagas: false, jobs: { worker: { queues: ['held'] } } });
    await app.publish(new Begin(key));
    await db.idle(key);
    await app.abort(key);
    await app.reaches('aborted', key);
    expect(await db.effects(key)).toEqual(['x', 'undo x']);
  });
});

it('loses no early event when a worker with no method for it takes the start', async () => {
  @Saga('test.rolling')
  @Job({ queue: 'rolling' })
  class Older {
    @StartOn(Begin, (event) => event.key)
    start(_event, saga) {
      saga.state = [];
    }
  }
  @Saga('test.rolling')
  @Job({ queue: 'rolling' })
  class Newer {
    @StartOn(Begin, (event) => event.key)
    start() {}

    @On(Reply, (event) => event.key)
    reply(event, saga) {
      saga.state.push(event.value);
    }
  }
  const jobs = { worker: { pollInterval: 500, queues: ['rolling'] } };
  const key = 'rolling';
  const get = (app) => app.as('a', () => app.sagas.get('test.rolling', key));
  let app = await db.start([Newer], { jobs });
  for (const value of [1, 2]) await app.publish(new Reply(key, value));
  await db.idle(key);
  await app.close();

  app = await db.start([Older], { jobs });
  await app.publish(new Begin(key));
  const { error } = await until(async () => {
    await db.sql(
      `update pgboss.job set start_after = now(), retry_limit = 1 where state = 'retry'`,
    );
    const instance = await get(app);
    return instance?.status === 'stuck' && instance;
  });
  expect(error.message).toMatch(/has kept the event "test.reply"/);
  await app.close();

  app = await db.start([Newer], { jobs });
  await app.failed.retry(error.jobId);
  await db.idle(key);
  expect(await get(app)).toMatchObject({ status: 'running', state: [1, 2] });
});

it('is an ordinary provider: with a scope, pipelines, a queue, and any event', async () => {
  const seen: string[] = [];
  @Injectable()
  class Watch {
    constructor(private readonly context: MediatorContext) {}
    handle(message, next) {
      seen.push(`${message.constructor.name} in ${this.context.job!.queue}`);
      return next(message);
    }
  }
  @Saga('test.rescue')
  @Injectable({ scope: Scope.REQUEST })
  @Pipeline(Watch)
  @Job({ queue: 'rescue' })
  class Rescue {
    calls = 0;
    @StartOn(JobFailed, (event) => event.id)
    start(_event, saga) {
      saga.state = [++this.calls];
      saga.enqueue(new Do('rescue', 'x'));
      saga.setTimer('end', 0);
    }
    @OnTimer('end')
    end(saga) {
      saga.state.push(++this.calls);
    }
  }
  const app = await db.start([Rescue, ...handlers]);
  const { id } = await app.as('a', () =>
    app.mediator.enqueue(new Do(script({ x: () => fail() }), 'x')),
  );
  await until(() => app.as('a', () => app.sagas.get(Rescue, id)));
  await db.idle(id);
  expect((await app.as('a', () => app.sagas.get(Rescue, id))).state).toEqual([1, 1]);
  expect(seen).toEqual(['JobFailed in rescue', 'SagaTimer in rescue']);
});

describe('format 1', () => {
  const file = new URL('format-1.json', import.meta.url);
  it('goes on from the stored rows and jobs', async () => {
    const { job, ...tables } = JSON.parse(readFileSync(file, 'utf8'));
    const app = await db.start();
    script(
      {
        alarm: (saga) =>
          saga.abort(`${saga.state.total} ${saga.state.at.getTime()} ${saga.startedBy}`),
      },
      'order-1',
    );
    script({ reply: (saga, value) => (saga.state = value) }, 'order-2');
    for (const [table, rows] of Object.entries(tables)) {
      await db.sql(
        `insert into mediator_sagas.${table} overriding system value
         select * from json_populate_recordset(null::mediator_sagas.${table}, $1)`,
        [JSON.stringify(rows)],
      );
    }
    await db.sql('update mediator_sagas.saga_early_event set kept_at = now()');
    // The command, then the timer.
    for (const { id, name, group_id, data } of job.toReversed()) {
      await db.sql('insert into pgboss.job (id, name, group_id, data) values ($1, $2, $3, $4)', [
        id,
        name,
        group_id,
        data,
      ]);
      await app.jobs.resume(name);
      await db.idle('order-1');
    }
    const aborted = await app.get('order-1');
    expect(aborted).toMatchObject({ status: 'aborted', reason: '12 0 ada' });
    expect(story(aborted)[0]).toBe('started test.begin');
    expect(await db.effects('order-1')).toEqual(['charge', 'refund', 'release']);

    await app.publish(new Begin('order-2'));
    await db.idle('order-2');
    expect((await app.get('order-2')).state).toBe('early');

    await db.sql(`update mediator_sagas.saga_instance set format = 2 where key = 'order-2'`);
    await expect(app.get('order-2')).rejects.toThrow(/format 2.*Upgrade/);
  });
});

describe('start-up', () => {
  const report = (start) =>
    start.then(
      () => [],
      (error) => error.problems ?? error,
    );
  const bare = (imports, providers) =>
    Test.createTestingModule({ imports, providers })
      .setLogger(silent)
      .compile()
      .then((app) => app.init());

  it('reports every mistake in one go', async () => {
    class Unnamed {}
    @Saga('test.no-start')
    class NoStart {
      @On(Unnamed, byKey) first() {}
      @OnTimer('x') second() {}
      @OnTimer('x') third() {}
    }
    @Saga('test.process')
    @WithoutTransaction()
    class Namesake {
      @StartOn(Begin, byKey) start() {}
    }
    class Forgotten {
      @StartOn(Begin, byKey) start() {}
    }
    const problems = await report(
      db.start([Process, NoStart, Namesake, Forgotten], { sagas: { retention: -1, retain: 1 } }),
    );
    const wanted = [
      /NoStart is a saga with no start/,
      /NoStart .* is a saga, but its event Unnamed has no @MessageName/,
      /NoStart.second and NoStart.third both have @OnTimer\('x'\)/,
      /Namesake .* its name 'test.process' belongs to Process/,
      /Namesake is a saga, .* Remove @WithoutTransaction/,
      /Forgotten.start has @StartOn, but its class has no @Saga/,
      /retention is -1/,
      /no option retain/,
    ];
    expect(problems).toEqual(
      expect.arrayContaining(wanted.map((each) => expect.stringMatching(each))),
    );
    expect(problems).toHaveLength(wanted.length);
  });

  it('names each missing module', async () => {
    expect((await report(bare([MediatorModule], [Process]))).join('\n')).toMatch(
      /Process has @Saga, which does nothing without SagasModule/,
    );
    expect((await report(bare([SagasModule.forRoot()], [Process]))).join('\n')).toMatch(
      /no job queue. Import JobsModule[^]*Import PostgresModule/,
    );
    expect((await report(bare([SagasModule], [Process]))).join('\n')).toMatch(
      /SagasModule.forRoot/,
    );
  });

  it('changes no table with migrate: false, and runs on those of sagasSchemaSql', async () => {
    const setup = { sagas: { schema: 'order', migrate: false }, jobs: { worker: false } };
    expect(await report(db.start(undefined, setup))).toEqual([
      expect.stringMatching(/"order" are missing/),
    ]);
    const [sql] = sagasSchemaSql({ schema: 'order' });
    await Promise.all([db.sql(sql), db.sql(sql)]);
    expect(await (await db.start(undefined, setup)).sagas.list()).toEqual([]);
  });

  it('refuses a decorator that cannot work, where it stands', () => {
    class Refunds {}
    const onMethod = (decorator) => () => decorator(Refunds.prototype, 'begin', { value() {} });
    expect(() => Saga(undefined)(Refunds)).toThrow(/@Saga on Refunds needs a name.*got undefined/);
    expect(() => Saga('a', { version: 0 })(Refunds)).toThrow('version 0. Count from 1');
    expect(() => Saga('a', { upcast: 2 })(Refunds)).toThrow('upcast 2. Give a function');
    expect(() => Saga('a', { queue: 'x' })(Refunds)).toThrow('on Refunds has no option queue');
    expect(onMethod(StartOn(undefined, byKey))).toThrow(/Refunds.begin needs a class.*circular/);
    expect(onMethod(OnFailure(undefined))).toThrow('@OnFailure on Refunds.begin needs a class');
    expect(onMethod(OnTimer(''))).toThrow(/@OnTimer on Refunds.begin needs a name.*got ''/);
    expect(onMethod(On(Begin, 'key'))).toThrow("from Begin to its key, but got 'key'");
    expect(() => OnTimer('x')(Process, 'create', { value() {} })).toThrow(/instance method/);
  });
});
