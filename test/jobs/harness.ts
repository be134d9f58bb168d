import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { Test } from '@nestjs/testing';
import { CommandHandler, Mediator, MediatorContext, MessageName } from 'nestjs-mediator';
import { FailedJobs, Job, JobsModule } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';

/** Resolves to the first truthy result of `probe`. */
export async function until(probe, limit = 30_000) {
  const deadline = Date.now() + limit;
  for (;;) {
    const result = await probe();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Still not true: ${probe}`);
    await delay(15);
  }
}

export const silent = { log() {}, warn() {}, error() {} };

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** A command with one field, and a handler that records each run before it calls `body`. */
export function defineJob(name, body: any = () => undefined, job?, ...decorators) {
  const runs: any[] = [];

  @MessageName(name)
  class Message {
    constructor(readonly value: any = null) {}
  }

  @CommandHandler(Message)
  class Handler {
    constructor(readonly context: MediatorContext) {}

    async handle({ value }: Message) {
      const { job, tenant, principal, correlationId, signal } = this.context;
      const run = { value, job, tenant, principal, correlationId, signal, at: Date.now() };
      runs.push(run);
      await body(run);
    }
  }
  for (const decorate of [...(job ? [Job(job)] : []), ...decorators]) decorate(Handler);
  return { Message, Handler, runs, values: () => runs.map((run) => run.value) };
}

/** One database for a spec file, and for each test a schema on which it starts any number of apps. */
export function useClusters() {
  let database;
  let pool: pg.Pool;
  beforeAll(async () => {
    database = await createDatabase();
    pool = new pg.Pool({ connectionString: database.url, max: 4 });
  });
  afterAll(async () => {
    await pool.end();
    await database.drop();
  });

  return (test) => async () => {
    const schema = `jobs_${randomBytes(4).toString('hex')}`;
    const apps: any[] = [];
    const sql = async (text, values?) => (await pool.query(text, values)).rows;
    const jobs = () =>
      sql(`select * from ${schema}.job where name not like '\\_%' order by created_on`);

    async function start(providers, options: any = {}, imports: any[] = []) {
      const worker = options.worker === false ? false : { pollInterval: 500, ...options.worker };
      const settings = { connectionString: database.url, schema, pgBoss: { max: 3 }, ...options };
      const app = await Test.createTestingModule({
        imports: [JobsModule.forRoot({ ...settings, worker }), ...imports],
        providers: providers.map((each) => each.Handler ?? each),
      })
        .setLogger(silent)
        .compile();
      apps.push(app);
      await app.init();
      const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];
      return { app, mediator, context, failed: app.get(FailedJobs) };
    }

    const settled = async (count) =>
      until(async () => {
        const rows = await jobs();
        const done = rows.filter(({ state }) => state === 'completed' || state === 'failed');
        return done.length >= count && rows;
      });

    try {
      await test({ start, sql, jobs, settled, schema, url: database.url, pool });
    } finally {
      await Promise.allSettled(apps.map((app) => app.close()));
    }
  };
}
