import 'reflect-metadata';
import { EntityManager } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MessageName,
  Notification,
} from 'nestjs-mediator';
import { InTransaction, WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import { FailedJobs, Job, JobsModule } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';
import { defineJob, gate, silent, until } from './harness.js';
import { createTables, Effect, ormModules, roleOf } from './orders-database.js';

class Run {
  constructor(readonly body: () => unknown) {}
}
class RunInSavepoint extends Run {}

@CommandHandler(Run)
class RunHandler {
  handle({ body }: Run) {
    return body();
  }
}

@CommandHandler(RunInSavepoint)
@InTransaction({ propagation: 'savepoint' })
class SavepointHandler {
  handle({ body }: RunInSavepoint) {
    return body();
  }
}

@MessageName('placed')
class Placed {
  constructor(readonly id: number) {}
}

@Notification(Placed, { delivery: 'durable', name: 'effects' })
@Job({ backoff: 0 })
class RecordEffect {
  async handle({ id }: Placed) {
    await write(id);
    if (id === 13 && context.job.attempt === 1) throw new Error('once');
  }
}

let behave: (run) => unknown;
const plain = defineJob('plain', ({ value }) => write(value));
const scripted = defineJob('scripted', (run) => behave(run), { attempts: 3, backoff: 0 });
const hasty = defineJob('hasty', (run) => behave(run), { timeout: 1_000, backoff: 0 });
const loose = defineJob('loose', (run) => behave(run), {}, WithoutTransaction());

let database, pool, app, em, mediator, context;
const sql = async (text, values?) => (await pool.query(text, values)).rows;
const write = (orderId) => em.persist(Object.assign(new Effect(), { orderId })).flush();
const effects = async () =>
  (await sql('select order_id from effects order by 1')).map((row) => row.order_id);
const jobs = () => sql("select * from pgboss.job where name = 'default'");
const drained = () => until(async () => (await jobs()).every(({ state }) => state === 'completed'));
const asAcme = (run) => context.run({ tenant: { id: 'acme' } }, run);
const command = (body) => asAcme(() => mediator.send(new Run(body)));

beforeAll(async () => {
  database = await createDatabase();
  await createTables(database.url);
  pool = new pg.Pool({ connectionString: database.url, max: 2 });
  const jobsModule = JobsModule.forRoot({
    worker: { pollInterval: 500 },
    pgBoss: { superviseIntervalSeconds: 1, monitorIntervalSeconds: 1 },
  });
  const handlers = [plain, scripted, hasty, loose].map((job) => job.Handler);
  app = await Test.createTestingModule({
    imports: [...ormModules(database.url), jobsModule],
    providers: [RunHandler, SavepointHandler, RecordEffect, ...handlers],
  })
    .setLogger(silent)
    .compile();
  await app.init();
  [em, mediator, context] = [EntityManager, Mediator, MediatorContext].map((type) => app.get(type));
});

beforeEach(() => sql('delete from effects; delete from pgboss.job'));

afterAll(async () => {
  await app?.close();
  await sql(`drop owned by ${roleOf(database.url)}; drop role ${roleOf(database.url)}`);
  await pool.end();
  await database.drop();
});

async function enqueueEveryWay() {
  const text = "'; $1 ? \\ :x";
  behave = ({ value }) => expect(value).toBe(text);
  await mediator.enqueue(new plain.Message(1));
  await mediator.enqueue(new plain.Message(2), { uniqueKey: 'two' });
  await mediator.enqueueChain([new plain.Message(3), new scripted.Message(text)]);
  await mediator.enqueueBatch([new plain.Message(4)]);
  await mediator.publish(new Placed(5));
}

describe('the outbox, under row level security', () => {
  it('leaves no job when the command rolls back', async () => {
    const failing = command(async () => {
      await enqueueEveryWay();
      throw new Error('rolled back');
    });
    await expect(failing).rejects.toThrow('rolled back');
    expect(await jobs()).toEqual([]);
  });

  it('shows every job at the commit and none before, and runs them in their tenant', async () => {
    await command(async () => {
      await enqueueEveryWay();
      expect(await jobs()).toEqual([]);
    });
    expect(await jobs()).toHaveLength(6);
    await drained();
    expect(await effects()).toEqual([1, 2, 3, 4, 5]);
    expect(await sql('select distinct tenant_id from effects')).toEqual([{ tenant_id: 'acme' }]);
  });

  it("drops a savepoint's jobs with it", async () => {
    await command(async () => {
      await mediator.enqueue(new plain.Message(1));
      const inner = new RunInSavepoint(async () => {
        await mediator.enqueue(new plain.Message(2));
        throw new Error('inner');
      });
      await expect(mediator.send(inner)).rejects.toThrow('inner');
    });
    await drained();
    expect(await effects()).toEqual([1]);
  });

  it("keeps stored jobs from a tenant's own SQL, also after an enqueue", async () => {
    const snooping = command(async () => {
      await mediator.enqueue(new plain.Message(1));
      await em.execute('select data from pgboss.job');
    });
    await expect(snooping).rejects.toThrow(/permission denied/);
  });

  it('stores an enqueue that starts after the commit, and refuses one after a rollback', async () => {
    const enqueueLate = async (end: () => void) => {
      const { open, opened } = gate();
      let late;
      await command(() => {
        late = opened.then(() => mediator.enqueue(new plain.Message(1), { delay: 60_000 }));
        end();
      }).catch(() => {});
      open();
      return late;
    };
    const fail = () => {
      throw new Error('failed');
    };
    await expect(enqueueLate(fail)).rejects.toThrow(/transaction/i);
    expect(await jobs()).toEqual([]);
    await enqueueLate(() => {});
    expect(await jobs()).toHaveLength(1);
  });

  it('stores one job for a unique key, within a transaction and between racing ones', async () => {
    const enqueue = () => mediator.enqueue(new plain.Message(1), { uniqueKey: 'k', delay: 60_000 });
    const results = await Promise.all(
      [1, 2, 3, 4].map(() => command(() => Promise.all([enqueue(), enqueue()]))),
    );
    expect(results.flat().filter(({ duplicate }) => !duplicate)).toHaveLength(1);
    expect(await jobs()).toHaveLength(1);
  });

  it("stops start-up when connectionString is not the ORM's database", async () => {
    const other = await createDatabase();
    const boot = async (connectionString) => {
      const built = await Test.createTestingModule({
        imports: [
          ...ormModules(database.url),
          JobsModule.forRoot({ connectionString, worker: false }),
        ],
      })
        .setLogger(silent)
        .compile();
      await built.init().finally(() => built.get(EntityManager).getDriver().close());
      await built.close();
    };
    await expect(boot(other.url)).rejects.toThrow(/another database/);
    await boot(database.url);
    await other.drop();
  });
});

describe("a transactional job's effect", () => {
  it('happens once when its first attempt fails after writing', async () => {
    await asAcme(() => mediator.publish(new Placed(13)));
    await drained();
    expect(await effects()).toEqual([13]);
  });

  it('happens once when it outlives its timeout and overlaps its own retry', async () => {
    const [retried, firstEnded] = [gate(), gate()];
    behave = async ({ job }) => {
      await write(job.attempt);
      if (job.attempt > 1) return retried.open();
      await retried.opened;
      firstEnded.open();
    };
    await asAcme(() => mediator.enqueue(new hasty.Message()));
    await firstEnded.opened;
    await drained();
    await idle();
    expect(await effects()).toEqual([2]);
  });

  it.each([1, 2])(
    'happens once when a live worker is taken for lost, and attempt %d ends first',
    async (winner) => {
      const gates = { 1: gate(), 2: gate() };
      const started: number[] = [];
      behave = async ({ job }) => {
        await write(job.attempt);
        started.push(job.attempt);
        await gates[job.attempt].opened;
      };
      await asAcme(() => mediator.enqueue(new scripted.Message()));
      await until(() => started.length === 1);
      await sql("update pgboss.job set state = 'retry' where name = 'default'");
      await until(() => started.length === 2);

      gates[winner].open();
      // A heartbeat may have told the first attempt of its loss by now, and then it cannot win.
      await until(async () => (await openTransactions()) < 2);
      gates[3 - winner].open();
      await drained();
      await idle();
      expect(await effects()).toHaveLength(1);
    },
  );

  it('is not repeated when the worker dies between its commit and telling the queue', async () => {
    const before = plain.runs.length;
    await asAcme(() => mediator.enqueue(new plain.Message(1)));
    await drained();
    await sql("update pgboss.job set state = 'retry', completed_on = null where name = 'default'");
    await drained();
    expect(await effects()).toEqual([1]);
    expect(plain.runs).toHaveLength(before + 1);
  });

  it('includes what it sends, to its own handler too, now or after the commit', async () => {
    behave = async ({ value }) => {
      await write(value);
      if (value !== 1) return;
      await mediator.send(new scripted.Message(2));
      mediator.sendInBackground(new scripted.Message(3));
    };
    await asAcme(() => mediator.enqueue(new scripted.Message(1)));
    await until(async () => (await effects()).length === 3);
    await drained();
    expect(await app.get(FailedJobs).list()).toEqual([]);
  });

  it('is not claimed by the commands that a job with no transaction sends', async () => {
    behave = async () => {
      await mediator.send(new plain.Message(1));
      await mediator.send(new plain.Message(2));
    };
    await asAcme(() => mediator.enqueue(new loose.Message()));
    await drained();
    expect(await effects()).toEqual([1, 2]);
  });
});

async function openTransactions() {
  const rows = await sql(
    "select from pg_stat_activity where datname = current_database() and backend_xid is not null and query !~ 'pgboss.(job|queue|version)'",
  );
  return rows.length;
}

function idle() {
  return until(async () => (await openTransactions()) === 0);
}
