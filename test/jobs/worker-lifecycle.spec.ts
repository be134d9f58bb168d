import { get } from 'node:http';
import { Controller, Get, Global, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Mediator, Notification } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { flakyLink } from './flaky-link.js';
import { defineJob, gate, silent, until, useClusters } from './harness.js';

const cluster = useClusters();
const test = (name, body) => it.concurrent(name, cluster(body));

function moduleWith(hooks, ...decorators) {
  @Module({ providers: [{ provide: 'hooks', useValue: hooks }] })
  class Other {}
  for (const decorate of decorators) decorate(Other);
  return Other;
}

/** Long enough for a worker that is running to be woken and start the job. */
async function tempt({ mediator }, job, sql) {
  await mediator.enqueue(new job.Message());
  await sql('select pg_sleep(0.15)');
}

describe('the worker', () => {
  test('starts after every other module, and stops before any', async ({
    start,
    sql,
    url,
    schema,
  }) => {
    const events: string[] = [];
    const job = defineJob('needy', () => void events.push('job'));
    const web = await start([job], { worker: false });
    const hooks = (name) => ({
      async onApplicationBootstrap() {
        await tempt(web, job, sql);
        events.push(`${name} is up`);
      },
      async onModuleDestroy() {
        events.push(`${name} closes`);
        await tempt(web, job, sql);
      },
    });
    const app = await Test.createTestingModule({
      imports: [
        moduleWith(hooks('global'), Global()),
        JobsModule.forRoot({ connectionString: url, schema }),
        moduleWith(hooks('feature')),
      ],
      providers: [job.Handler, { provide: 'root', useValue: hooks('root') }],
    })
      .setLogger(silent)
      .compile();
    await app.init();
    await until(() => job.runs.length === 3);
    await app.close();
    expect(events.join()).toBe(
      'global is up,feature is up,root is up,job,job,job,root closes,feature closes,global closes',
    );
  });

  test('takes the job of a background event from a request in flight at close', async ({
    url,
    schema,
    jobs,
  }) => {
    const job = defineJob('follow-up');
    const [arrived, closing] = [gate(), gate()];
    const events: string[] = [];
    class Visited {}
    @Notification(Visited, { delivery: 'background' })
    class FollowUp {
      constructor(readonly mediator: Mediator) {}
      async handle() {
        await jobs();
        await this.mediator.enqueue(new job.Message());
        events.push('enqueued');
      }
    }
    @Controller()
    class Visits {
      constructor(readonly mediator: Mediator) {}
      @Get() async visit() {
        arrived.open();
        await closing.opened;
        await this.mediator.publish(new Visited());
      }
    }
    const hooks = {
      beforeApplicationShutdown: () => void setImmediate(() => closing.open()),
      onApplicationShutdown: () => events.push('closed'),
    };
    const built = await Test.createTestingModule({
      imports: [JobsModule.forRoot({ connectionString: url, schema }), moduleWith(hooks)],
      providers: [job.Handler, FollowUp],
      controllers: [Visits],
    })
      .setLogger(silent)
      .compile();
    const app = built.createNestApplication();
    await app.listen(0, '127.0.0.1');
    const response = new Promise<any>((resolve) =>
      app.getUrl().then((address) => get(address, { agent: false }, resolve)),
    );
    await arrived.opened;
    await app.close();
    expect((await response).statusCode).toBe(200);
    expect(events).toEqual(['enqueued', 'closed']);
    expect(await jobs()).toMatchObject([{ state: 'created' }]);
  });
});

describe('when open connections go silent', () => {
  async function linked({ start, url }, job, worker?) {
    const link = await flakyLink(url);
    const options = { connectionString: link.url, lostAfter: 10_000, pgBoss: { max: 10 }, worker };
    return { link, ...(await start([job], options)) };
  }

  test('a worker opens new ones, and keeps the job that it is running', async (tools) => {
    const { open, opened } = gate();
    const job = defineJob('patient', ({ value }) => value === 'long' && opened);
    const web = await tools.start([job], { worker: false, lostAfter: 10_000 });
    const { link, app } = await linked(tools, job);
    await web.mediator.enqueue(new job.Message('long'));
    await until(() => job.runs.length === 1);
    link.silence();
    await web.mediator.enqueue(new job.Message('next'));
    open();
    const rows = await tools.settled(2);
    expect(rows).toMatchObject([{ state: 'completed', retry_count: 0 }, { state: 'completed' }]);
    expect(job.values()).toEqual(['long', 'next']);
    await app.close();
    link.close();
  });

  test('close() does not wait for them', async (tools) => {
    const job = defineJob('endless', () => gate().opened);
    const { link, app, mediator } = await linked(tools, job, { shutdownTimeout: 50 });
    await mediator.enqueue(new job.Message());
    await until(() => job.runs.length === 1);
    link.silence();
    await app.close();
    expect(job.runs[0].signal.reason.code).toBe('JOBS_STOPPED');
    link.close();
  });

  test('a statement that is only slow is left alone', async ({
    start,
    pool,
    schema,
    sql,
    jobs,
  }) => {
    const job = defineJob('blocked');
    const { mediator } = await start([job], { worker: false, lostAfter: 10_000 });
    const blocker = await pool.connect();
    await blocker.query(`begin; lock table ${schema}.job`);
    const enqueued = mediator.enqueue(new job.Message());
    const waiting = `select from pg_stat_activity where wait_event_type = 'Lock'
      and query like '%${schema}%' and query_start < now() - interval '3.6 s'`;
    await Promise.race([until(async () => (await sql(waiting)).length > 0), enqueued]);
    await blocker.query('commit');
    blocker.release();
    await enqueued;
    expect(await jobs()).toHaveLength(1);
  });
});
