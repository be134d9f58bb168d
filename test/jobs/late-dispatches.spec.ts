// A listener that nobody awaits may start at any moment around the commit of its command.
import { EntityManager } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MessageName,
  Notification,
  QueryHandler,
} from 'nestjs-mediator';
import { InTransaction } from 'nestjs-mediator/mikro-orm';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';
import { defineJob, silent } from './harness.js';
import { createTables, Effect, ormModules, roleOf } from './orders-database.js';

class Run {
  constructor(readonly body: () => unknown) {}
}
class RunInSavepoint extends Run {}
class Ask extends Run {}

@CommandHandler(Run)
class RunHandler {
  handle = ({ body }: Run) => body();
}
@CommandHandler(RunInSavepoint)
@InTransaction({ propagation: 'savepoint' })
class SavepointHandler extends RunHandler {}
@QueryHandler(Ask)
class AskHandler extends RunHandler {}

@MessageName('placed')
class Placed {}
@Notification(Placed, { delivery: 'durable', name: 'mailer' })
class Mailer {
  handle() {}
}
const job = defineJob('work');

let database, pool, app, mediator, context, em;

beforeAll(async () => {
  database = await createDatabase();
  await createTables(database.url);
  pool = new pg.Pool({ connectionString: database.url, max: 1 });
  const built = await Test.createTestingModule({
    imports: [...ormModules(database.url), JobsModule.forRoot({ worker: false })],
    providers: [RunHandler, SavepointHandler, AskHandler, Mailer, job.Handler],
  })
    .setLogger(silent)
    .compile();
  app = await built.init();
  [mediator, context, em] = [Mediator, MediatorContext, EntityManager].map((type) => app.get(type));
});

afterAll(async () => {
  await app?.close();
  await pool.query(`drop owned by ${roleOf(database.url)}; drop role ${roleOf(database.url)}`);
  await pool.end();
  await database.drop();
});

async function stored(): Promise<number> {
  const { rows } = await pool.query(`select (select count(*) from effects)
    + (select count(*) from pgboss.job where name = 'default') as count`);
  return Number(rows[0].count);
}

const write = () => mediator.send(new Run(() => void em.create(Effect, { orderId: 1 })));
const listeners = {
  send: write,
  enqueue: () => mediator.enqueue(new job.Message()),
  'durable publish': () => mediator.publish(new Placed()),
  'query and send': () => mediator.send(new Ask(() => em.count(Effect))).then(write),
};

describe.each([
  ['a command', (body) => new Run(body)],
  ['a savepoint', (body) => new Run(() => mediator.send(new RunInSavepoint(body)))],
])('a listener that %s sets off last', (_name, command) => {
  describe.each([
    ['at once', (listener) => listener()],
    ['on the next tick', (listener) => process.nextTick(listener)],
    ['on a timer', (listener) => setTimeout(() => listener())],
  ])('%s', (_when, start) => {
    it.each(Object.entries(listeners))('stores its %s once', async (_what, listener) => {
      const before = await stored();
      let heard: Promise<unknown>;
      const body = async () => {
        await em.count(Effect);
        heard = new Promise((resolve) => start(() => resolve(listener())));
      };
      await context.run({ tenant: { id: 'acme' } }, () => mediator.send(command(body)));
      await heard;
      expect(await stored()).toBe(before + 1);
    });
  });
});
