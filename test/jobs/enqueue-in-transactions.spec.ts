import 'reflect-metadata';
import { createHash, randomUUID } from 'node:crypto';
import { EntityManager } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import { CommandHandler, Mediator, MediatorContext } from 'nestjs-mediator';
import { InTransaction } from 'nestjs-mediator/mikro-orm';
import { Jobs, JobsModule } from 'nestjs-mediator/pg-boss';
import pg from 'pg';
import { channelSql } from '../../libs/pg-boss/src/storage/pg-boss-internals.js';
import { createDatabase } from '../support/postgres.js';
import { defineJob, gate, silent, until } from './harness.js';
import { createTables, ormModules, roleOf } from './orders-database.js';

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
class SavepointHandler extends RunHandler {}

const job = defineJob('work');
const LATER = 600_000;

let database, pool, app, mediator, context, jobs, em;
const sql = async (text, values?) => (await pool.query(text, values)).rows;
const stored = () =>
  sql(`select id, data #>> '{payload,value}' as value from pgboss.job
    where name = 'default' and state <> 'cancelled' order by 2`);
const inTenant = (id, run) => context.run({ tenant: { id } }, run);
const command = (body) => inTenant('acme', () => mediator.send(new Run(body)));
const enqueue = (uniqueKey, value = uniqueKey) =>
  mediator.enqueue(new job.Message(value), { uniqueKey, delay: LATER });
const settled = () =>
  until(async () => (await sql('select from pgboss.mediator_stand_in')).length === 0);
const rollBack = () => Promise.reject(new Error('rolled back'));

/** Each caller waits until `count` have arrived. */
function meeting(count) {
  const { open, opened } = gate();
  return () => {
    if (--count === 0) open();
    return opened;
  };
}

async function boot() {
  const built = await Test.createTestingModule({
    imports: [
      ...ormModules(database.url),
      JobsModule.forRoot({
        worker: { pollInterval: LATER },
        pgBoss: { cronMonitorIntervalSeconds: 1 },
      }),
    ],
    providers: [RunHandler, SavepointHandler, job.Handler],
  })
    .setLogger(silent)
    .compile();
  return built.init();
}

beforeAll(async () => {
  database = await createDatabase();
  await createTables(database.url);
  pool = new pg.Pool({ connectionString: database.url, max: 3 });
  await (await boot()).close();
  // As release 0.1 left it.
  await sql('update pgboss.queue set notify = true');
  app = await boot();
  [mediator, context, jobs, em] = [Mediator, MediatorContext, Jobs, EntityManager].map((type) =>
    app.get(type),
  );
});

beforeEach(() => sql('delete from pgboss.job'));

afterAll(async () => {
  await app?.close();
  await sql(`drop owned by ${roleOf(database.url)}; drop role ${roleOf(database.url)}`);
  await pool.end();
  await database.drop();
});

describe('unique keys', () => {
  it.each(['held', 'free'])('let commands take %s keys in opposite orders', async (state) => {
    const keys = ['x', 'y', 'z'];
    if (state === 'held') await command(() => Promise.all(keys.map((key) => enqueue(key))));
    const meet = meeting(3);
    const results = await Promise.all(
      ['xyz', 'yzx', 'zyx'].map((order) =>
        command(async () => {
          const taken = [];
          for (const key of order) {
            taken.push({ key, ...(await enqueue(key)) });
            if (taken.length === 1) await meet();
          }
          return taken;
        }),
      ),
    );
    await settled();
    const rows = await stored();
    expect(rows.map(({ value }) => value)).toEqual(keys);
    for (const { key, id } of results.flat()) expect(rows).toContainEqual({ id, value: key });
    expect(results.flat().filter(({ duplicate }) => !duplicate)).toHaveLength(
      state === 'held' ? 0 : 3,
    );
  });

  it("do not deadlock with the command's own locks", async () => {
    const lock = () => em.execute('select pg_advisory_xact_lock(1)');
    const meet = meeting(2);
    const [first, second] = await Promise.all([
      command(() =>
        enqueue('k').then((result) =>
          meet()
            .then(lock)
            .then(() => result),
        ),
      ),
      command(() =>
        lock()
          .then(meet)
          .then(() => enqueue('k')),
      ),
    ]);
    await settled();
    expect([first, second]).toEqual([
      { id: first.id, duplicate: false },
      { id: first.id, duplicate: true },
    ]);
    expect(await stored()).toEqual([{ id: first.id, value: 'k' }]);
  });

  it('lose no job when the command that had the key first rolls back last', async () => {
    const [taken, end] = [gate(), gate()];
    const first = command(async () => {
      await enqueue('a', 'first');
      await enqueue('b', 'first');
      await enqueue('c', 'first');
      taken.open();
      await end.opened.then(rollBack);
    });
    await taken.opened;
    const [a, b] = await Promise.all([
      command(() => enqueue('a', 'in a command')),
      inTenant('acme', () => enqueue('b', 'on its own')),
      expect(command(() => enqueue('c', 'undone').then(rollBack))).rejects.toThrow('rolled back'),
    ]);
    expect(await stored()).toEqual([]);
    end.open();
    await expect(first).rejects.toThrow('rolled back');
    await settled();
    expect(await stored()).toEqual([
      { id: a.id, value: 'in a command' },
      { id: b.id, value: 'on its own' },
    ]);
  });

  it('are free again after a savepoint or a cancel, within one command', async () => {
    const last = await command(async () => {
      const undone = new RunInSavepoint(() => enqueue('k', 'undone').then(rollBack));
      await expect(mediator.send(undone)).rejects.toThrow('rolled back');
      const cancelled = await enqueue('k', 'cancelled');
      expect(await jobs.cancel(cancelled.id)).toBe(true);
      return enqueue('k', 'kept');
    });
    expect(await stored()).toEqual([{ id: last.id, value: 'kept' }]);
    const moved = await command(() => jobs.cancel(last.id).then(() => enqueue('k', 'moved')));
    expect(await stored()).toEqual([{ id: moved.id, value: 'moved' }]);
  });

  it('give each caller a stored job, when many commit and roll back at once', async () => {
    const promised: any[] = [];
    await Promise.all(
      Array.from({ length: 60 }, (_, n) =>
        command(async () => {
          const key = `key ${n % 4}`;
          const { id } = await enqueue(key);
          if (n < 20 || n % 3 === 0) await rollBack();
          promised.push({ id, value: key });
        }).catch((error) => expect(error.message).toBe('rolled back')),
      ),
    );
    await settled();
    const rows = await stored();
    expect(rows).toHaveLength(4);
    expect(rows).toEqual(expect.arrayContaining(promised));
  });

  it("take a tenant's UUID in either case, and honour a key that release 0.1 stored", async () => {
    const uuid = randomUUID();
    const { id } = await inTenant(uuid, () => enqueue('k'));
    const again = () => inTenant(uuid.toUpperCase(), () => enqueue('k'));
    expect(await again()).toEqual({ id, duplicate: true });
    const parts = JSON.stringify(['work', [['id', uuid.toUpperCase()]], 'k']);
    const former = createHash('sha256').update(parts).digest('base64url');
    await sql('update pgboss.mediator_unique_key set key = $1 where job_id = $2', [former, id]);
    expect(await again()).toEqual({ id, duplicate: true });
  });
});

it('cancels with the command, and not if it rolls back', async () => {
  const { id } = await command(() => enqueue('k'));
  await expect(command(() => jobs.cancel(id).then(rollBack))).rejects.toThrow('rolled back');
  await command(async () => {
    expect(await jobs.cancel(id)).toBe(true);
    expect(await jobs.get(id)).toMatchObject({ state: 'cancelled' });
    expect(await stored()).toHaveLength(1);
  });
  expect(await stored()).toEqual([]);
});

it('wakes an idle worker from outside the command, so that commits need not take turns', async () => {
  const listener = await pool.connect();
  const senders: number[] = [];
  listener.on('notification', ({ processId }) => senders.push(processId));
  await listener.query(`listen ${(await sql(`select ${channelSql('pgboss')} as name`))[0].name}`);
  const message = new job.Message();
  for (const store of [
    () => mediator.enqueue(message),
    () => mediator.enqueue(message, { uniqueKey: 'now', runAt: new Date(0) }),
    () => mediator.enqueueBatch([message]),
    () => mediator.enqueueChain([message, message]),
  ]) {
    senders.length = 0;
    const [{ pid }] = await command(() =>
      store().then(() => em.execute('select pg_backend_pid() as pid')),
    );
    await until(() => senders.length > 0);
    await until(
      async () =>
        (await sql("select from pgboss.job where name = 'default' and state <> 'completed'"))
          .length === 0,
    );
    expect(senders).not.toContain(pid);
  }
  listener.release(true);
});

it('counts a delay from the call, not from BEGIN', async () => {
  const [message, options] = [new job.Message(), { delay: LATER }];
  const called = await command(async () => {
    await em.execute('select pg_sleep(0.05)');
    const [{ now }] = await sql('select now()');
    await mediator.enqueue(message, options);
    await mediator.enqueue(message, { ...options, uniqueKey: 'k' });
    await mediator.enqueueBatch([message], options);
    await mediator.enqueueChain([message, message], options);
    return now.getTime();
  });
  const rows = await sql("select start_after from pgboss.job where name = 'default'");
  expect(rows).toHaveLength(5);
  for (const row of rows) expect(row.start_after.getTime() - called).toBeGreaterThanOrEqual(LATER);
});
