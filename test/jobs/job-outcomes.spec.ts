import { jest } from '@jest/globals';
import { BadRequestException, Logger } from '@nestjs/common';
import { EntityManager } from '@mikro-orm/postgresql';
import {
  CommandHandler,
  MediatorContext,
  MessageName,
  Notification,
  SqlDatabase,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { Job, JobFailed } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { readOutput } from '../../libs/pg-boss/src/storage/job-output.js';
import { flakyLink } from './flaky-link.js';
import { defineJob, gate, until, useClusters } from './harness.js';
import { createTables, Effect, ormModules, roleOf } from './orders-database.js';

const cluster = useClusters();
const test = (name, body) => it.concurrent(name, cluster(body));

const asAcme = ({ context, mediator }, message) =>
  context.run({ tenant: { id: 'acme' }, correlationId: 'request-1' }, () =>
    mediator.enqueue(message),
  );
const missHeartbeats = (sql, schema) =>
  sql(`update ${schema}.job set heartbeat_on = now() - interval '21 s' where state = 'active'`);

function subscriber(options, body: any = () => undefined) {
  const seen: any[] = [];
  @Notification(JobFailed, options)
  class Handler {
    constructor(readonly context: MediatorContext) {}
    handle(event: JobFailed) {
      const { tenant, principal, correlationId } = this.context;
      seen.push({ event, tenant, principal, correlationId });
      return body();
    }
  }
  return { Handler, seen };
}
const durable = (body?) => subscriber({ delivery: 'durable', name: 'failures' }, body);

describe('a transactional job', () => {
  let tables;
  let databaseUrl;
  afterAll(async () => {
    if (!databaseUrl) return;
    const client = new pg.Client({ connectionString: databaseUrl });
    await client.connect();
    await client.query(`drop owned by ${roleOf(databaseUrl)}; drop role ${roleOf(databaseUrl)}`);
    await client.end();
  });

  /** The job's worker loses the queue while the handler runs, and keeps its transaction. */
  async function cutOff({ start, url, sql, jobs }, orderId) {
    await (tables ??= createTables((databaseUrl = url)));
    const link = await flakyLink(url);
    const [{ open, opened }, ended] = [gate(), gate()];
    const body = async (job) => {
      await dying.app.get(EntityManager).persist(Object.assign(new Effect(), { orderId })).flush();
      await job.progress('written');
      await opened;
      setImmediate(() => ended.open());
      return 'done';
    };
    const job = returning('last', body, { attempts: 1, keepResult: true });
    const options = { connectionString: link.url, worker: { shutdownTimeout: 0 } };
    const dying = await start([job], options, ormModules(url, 2));
    await asAcme(dying, new job.Message());
    await until(async () => readOutput((await jobs())[0].output).progress === 'written');
    link.cut();
    const stored = durable();
    await start([job, stored]);
    const effects = () => sql('select from effects where order_id = $1', [orderId]);
    return { link, open, effects, stored, ended: ended.opened };
  }

  test('that commits on its last attempt and then dies is completed by its receipt', async (tools) => {
    const { link, open, effects, stored } = await cutOff(tools, 1);
    expect(await effects()).toEqual([]);
    open();
    await until(async () => (await effects()).length === 1);
    await missHeartbeats(tools.sql, tools.schema);
    const rows = await tools.settled(1);
    expect(rows).toMatchObject([{ state: 'completed' }]);
    expect(readOutput(rows[0].output)).toEqual({ progress: 'written', result: 'done' });
    expect(stored.seen).toEqual([]);
    link.close();
  });

  test('whose connection goes silent is retried on a new one', async ({
    start,
    url,
    sql,
    settled,
  }) => {
    await (tables ??= createTables((databaseUrl = url)));
    const link = await flakyLink(url);
    const write = () =>
      app.app
        .get(EntityManager)
        .persist(Object.assign(new Effect(), { orderId: 3 }))
        .flush();
    const body = async ({ job }) => {
      await write();
      if (job.attempt === 1) link.silence();
    };
    const job = defineJob('hushed', body, { backoff: 0 });
    const app = await start(
      [job],
      { connectionString: undefined, lostAfter: 10_000 },
      ormModules(link.url),
    );
    // Leaves idle connections in the app's pool, which go silent too.
    const database = app.app.get(SqlDatabase);
    await Promise.all([1, 2, 3].map(() => database.executeSql('select pg_sleep(0.01)')));
    await asAcme(app, new job.Message());
    expect(await settled(1)).toMatchObject([{ state: 'completed' }]);
    expect(job.runs.map((run) => run.job.attempt)).toEqual([1, 2]);
    expect(await sql('select from effects where order_id = 3')).toHaveLength(1);
    await app.app.close();
    link.close();
  });

  test('that was failed as lost can no longer commit', async (tools) => {
    const { link, open, effects, ended } = await cutOff(tools, 2);
    // No worker is taken for lost sooner than this, so the clock may be moved only afterwards.
    const silent = `select from ${tools.schema}.job where started_on < now() - interval '5.1 s'`;
    await until(async () => (await tools.sql(silent)).length > 0);
    await missHeartbeats(tools.sql, tools.schema);
    await tools.settled(2);
    open();
    await ended;
    const writers =
      "select from pg_locks where relation = 'effects'::regclass and mode = 'RowExclusiveLock'";
    await until(async () => (await tools.sql(writers)).length === 0);
    expect(await effects()).toEqual([]);
    expect((await tools.jobs())[0].state).toBe('failed');
    link.close();
  });
});

describe('a heartbeat that fails', () => {
  test('is logged', async ({ start, sql, schema }) => {
    const logged = jest.spyOn(Logger.prototype, 'error');
    const { open, opened } = gate();
    const job = defineJob('beating', () => opened);
    const { mediator } = await start([job]);
    await mediator.enqueue(new job.Message());
    await until(() => job.runs.length === 1);
    await sql(
      `alter table ${schema}.job add constraint no_pulse check (state <> 'active') not valid`,
    );
    await until(() => logged.mock.calls.some(([text]) => /heartbeat.*no_pulse/.test(text)));
    expect(job.runs[0].signal.aborted).toBe(false);
    logged.mockRestore();
    open();
  });
});

describe('JobFailed', () => {
  test("is published once, in the job's tenant, when no attempt is left", async ({
    start,
    settled,
  }) => {
    const body = ({ value }) =>
      Promise.reject(value ? new BadRequestException() : new RangeError('no'));
    const job = defineJob('doomed', body, { attempts: 2, backoff: 0, queue: 'mail' });
    const [broken, inline, stored] = [
      subscriber({}, body.bind(null, {})),
      subscriber({}),
      durable(),
    ];
    const app = await start([job, broken, inline, stored], { maxPayloadBytes: 100 });
    const { id } = await asAcme(app, new job.Message(false));
    await settled(2);
    await until(() => inline.seen.length === 1);
    const error = expect.objectContaining({ name: 'RangeError', message: 'no' });
    for (const { seen } of [inline, stored]) {
      expect(seen).toEqual([
        {
          event: { id, name: 'doomed', queue: 'mail', error },
          tenant: { id: 'acme' },
          principal: SYSTEM_PRINCIPAL,
          correlationId: 'request-1',
        },
      ]);
      expect(seen[0].event).toBeInstanceOf(JobFailed);
    }
    const refused = await asAcme(app, new job.Message(true));
    expect(await settled(4)).toHaveLength(4);
    expect(stored.seen.map(({ event }) => event.id)).toEqual([id, refused.id]);
  });

  test('commits with the failure, or neither does', async ({
    start,
    sql,
    schema,
    settled,
    jobs,
  }) => {
    const job = defineJob('doomed', () => Promise.reject(new Error('no')), { attempts: 1 });
    const stored = durable();
    const app = await start([job, stored]);
    await sql(`create sequence ${schema}.refusals;
      alter table ${schema}.job add constraint unlucky check (case
        when data ->> 'name' = 'mediator.job-failed' then nextval('${schema}.refusals') < 0 else true end)`);
    await asAcme(app, new job.Message());
    await until(
      async () => (await sql(`select from ${schema}.refusals where last_value > 1`)).length,
    );
    expect(await jobs()).toMatchObject([{ state: 'active' }]);
    await sql(`alter table ${schema}.job drop constraint unlucky`);
    expect(await settled(2)).toMatchObject([{ state: 'failed' }, { state: 'completed' }]);
    expect([job.runs.length, stored.seen.length]).toEqual([1, 1]);
  });

  test("is published once for a lost worker's job", async ({
    start,
    sql,
    schema,
    url,
    settled,
  }) => {
    const link = await flakyLink(url);
    const job = defineJob('orphan', () => gate().opened, { attempts: 1 });
    const stored = durable();
    const dying = await start([job], {
      connectionString: link.url,
      worker: { shutdownTimeout: 0 },
    });
    const { id } = await asAcme(dying, new job.Message());
    await until(() => job.runs.length === 1);
    link.close();
    await Promise.all([start([job, stored]), start([job, stored])]);
    await missHeartbeats(sql, schema);
    expect(await settled(2)).toHaveLength(2);
    expect(stored.seen).toMatchObject([
      { event: { id, name: 'orphan', error: { code: 'WORKER_LOST' } }, tenant: { id: 'acme' } },
    ]);
  });

  test('is published for a damaged job, and not for its own subscriber', async ({
    start,
    sql,
    schema,
    settled,
  }) => {
    const stored = durable(() => Promise.reject(new BadRequestException()));
    const { app } = await start([stored]);
    await sql(`insert into ${schema}.job (name, data) values ('default', '7')`);
    await settled(2);
    await app.close();
    expect(await settled(2)).toMatchObject([{ state: 'failed' }, { state: 'failed' }]);
    expect(stored.seen).toMatchObject([
      { event: { name: undefined, error: { code: 'UNREADABLE_PAYLOAD' } }, tenant: undefined },
    ]);
  });
});

function returning(name, body, options) {
  @MessageName(name)
  class Message {}
  @CommandHandler(Message)
  @Job(options)
  class Handler {
    constructor(readonly context: MediatorContext) {}
    handle() {
      return body(this.context.job);
    }
  }
  return { Message, Handler };
}

describe('progress and results', () => {
  test('are stored: the latest progress, and a result with keepResult', async ({
    start,
    jobs,
    settled,
  }) => {
    const { open, opened } = gate();
    class Report {
      at = new Date(5);
      rows = new Map([['\0', 1n]]);
      owner = { password: 'secret', toJSON: () => 'ada' };
    }
    const body = async (job) => {
      for (let done = 1; done <= 1_000; done++) void job.progress({ done });
      await opened;
      void job.progress(0);
      return new Report();
    };
    const [kept, dropped] = [
      returning('kept', body, { keepResult: true }),
      returning('dropped', () => 1, {}),
    ];
    const { mediator } = await start([kept, dropped]);
    await mediator.enqueue(new kept.Message());
    await mediator.enqueue(new dropped.Message());
    await until(async () => readOutput((await jobs())[0].output).progress);
    expect(readOutput((await jobs())[0].output)).toEqual({ progress: { done: 1_000 } });
    open();
    expect((await settled(2)).map(({ output }) => readOutput(output))).toEqual([
      { progress: 0, result: { at: new Date(5), rows: new Map([['\0', 1n]]), owner: 'ada' } },
      {},
    ]);
  });

  test('that cannot be stored fail the job, a result with no retry', async ({ start, settled }) => {
    const cycle: any = {};
    cycle.self = cycle;
    const kinds = [
      returning('cycle', () => cycle, { keepResult: true }),
      returning('large', () => 'x'.repeat(300_000), { keepResult: true }),
      returning('odd', (job) => job.progress(() => 1), { attempts: 1 }),
    ];
    const { mediator, failed } = await start(kinds);
    await mediator.enqueueBatch(kinds.map(({ Message }) => new Message()));
    await settled(3);
    const found = (await failed.list()).map(({ name, attempts, error }) => [
      name,
      attempts,
      error.code,
    ]);
    expect(found.sort()).toEqual([
      ['cycle', 1, 'UNSTORABLE_PAYLOAD'],
      ['large', 1, 'PAYLOAD_TOO_LARGE'],
      ['odd', 1, 'UNSTORABLE_PAYLOAD'],
    ]);
  });

  test('can be reported by a handler under a made-up job', async ({ start }) => {
    const { context } = await start([], { worker: false });
    const job = { id: '1', attempt: 1, queue: 'default' };
    expect(context.run({ job }, () => context.job)).toEqual(job);
    await expect(context.run({ job }, () => context.job.progress(1))).resolves.toBeUndefined();
  });
});
