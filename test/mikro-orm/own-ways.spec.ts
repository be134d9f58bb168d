import { jest } from '@jest/globals';
import { IsolationLevel, type Opt, TransactionPropagation } from '@mikro-orm/core';
import {
  CreateRequestContext,
  Entity,
  PrimaryKey,
  Property,
  Transactional,
} from '@mikro-orm/decorators/legacy';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, Kysely, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import { DummyDriver, PostgresDialect } from 'kysely';
import { MediatorTimeoutError, MissingTenantError, Timeout } from 'nestjs-mediator';
import {
  Idempotent,
  IsolationMismatchError,
  MikroOrmMediatorModule,
  TenantScoped,
  TransactionClosedError,
  WithoutTransaction,
} from 'nestjs-mediator/mikro-orm';
import pg from 'pg';
import {
  type App,
  command,
  type Database,
  event,
  gate,
  partsOf,
  prepareDatabase,
  startApp,
  until,
} from './app.js';

@Entity()
@TenantScoped()
class Note {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) tenantId!: Opt<string>;
  @Property({ type: 'text' }) text!: string;
}

@Entity()
@TenantScoped()
@TenantScoped({ property: 'areaId', level: 'areaId' })
class Page {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) tenantId!: Opt<string>;
  @Property({ type: 'uuid' }) areaId!: Opt<string>;
}

const Do = command();
const Once = command(Idempotent(() => 'key'));
const LimitedBare = command(Timeout(300), WithoutTransaction());
const Inline = event({});
const providers = [Do, Once, LimitedBare, Inline].map(({ Handler }) => Handler);

let db: Database;
let app: App;
let em: EntityManager;

const as = <T>(id: string, work: () => T) => app.context.run({ tenant: { id } }, work);
const send = (message: object): Promise<any> => as('a', () => app.mediator.send(message));
const add = (text: string) => em.create(Note, { text });
const fail = () => Promise.reject(new Error('failed'));
const stored = async () =>
  (await db.sql('select text from note order by text')).map((row) => row.text);
const seed = () => db.sql("insert into note (tenant_id, text) values ('a', 'of a'), ('b', 'of b')");

async function subscribed(subscriber: object, work: () => Promise<unknown>) {
  let armed = true;
  const entries = Object.entries(subscriber).map(([name, hook]) => [
    name,
    (args: unknown) => (armed ? hook(args) : undefined),
  ]);
  em.getEventManager().registerSubscriber(Object.fromEntries(entries));
  await work().finally(() => (armed = false));
}

beforeAll(async () => void (db = await prepareDatabase([Note, Page])));
afterAll(() => db.drop());
beforeEach(() => db.sql('delete from note'));

describe('under row level security', () => {
  let kept: Kysely<any>;
  beforeAll(async () => {
    const keeper = { provide: 'kept', inject: [EntityManager], useFactory: keep };
    app = await startApp(db, { providers: [...providers, keeper] });
    ({ em } = app);
  });
  afterAll(() => app.close());
  function keep(injected: EntityManager) {
    kept = injected.getKysely();
    return {};
  }

  it("gives a statement inside em.transactional() its own context's tenant", async () => {
    await seed();
    await as('a', () => em.transactional(() => as('b', () => em.qb(Note).delete().execute())));
    expect(await stored()).toEqual(['of a']);
  });

  it.each([
    ['a Kysely client from a constructor', () => kept.selectFrom('note').select('text').execute()],
    ['em.getKysely()', () => em.getKysely<any>().selectFrom('note').select('text').execute()],
    ['the connection', () => em.getConnection().execute('select text from note')],
  ])('keeps %s to the tenant and the transaction', async (_name, read) => {
    await seed();
    expect(await as('b', read)).toEqual([{ text: 'of b' }]);
    await expect(read()).rejects.toThrow(MissingTenantError);
    expect(await send(Do(() => em.insert(Note, { text: 'new' }).then(read)))).toHaveLength(2);
  });

  it('leaves definitions to the schema tools and the connection, outside any tenant', async () => {
    await app.orm.schema.clear();
    await em.getConnection().execute('create table mine (n int)');
    await expect(em.execute('drop table mine')).rejects.toThrow('must be owner');
    await expect(as('a', () => em.getConnection().execute('drop table mine'))).rejects.toThrow(
      'must be owner',
    );
    await em.getConnection().execute('drop table mine');
  });

  it('reads an inner level in any spelling of its UUID', async () => {
    const areaId = 'abcdef00-0000-0000-0000-000000000000';
    const inArea = (spelling: string, work: () => unknown) =>
      app.context.run({ tenant: { id: 'a', areaId: spelling } }, () => app.mediator.send(Do(work)));
    await inArea(areaId.toUpperCase(), () => em.create(Page, {}));
    expect(await inArea(areaId, () => em.count(Page))).toBe(1);
    expect(await inArea(areaId.toUpperCase(), () => em.qb(Page).getCount())).toBe(1);
  });

  describe('@Idempotent', () => {
    let runs = 0;
    const once = (values: object) => {
      const message = Once(() => ++runs);
      Object.defineProperty(message, 'work', { enumerable: false });
      return app.context.run(values, () => app.mediator.send(message));
    };

    it("has one key for both spellings of a tenant's UUID", async () => {
      const id = 'abcdef00-0000-0000-0000-000000000000';
      expect(await once({ tenant: { id: id.toUpperCase() } })).toBe(await once({ tenant: { id } }));
    });

    it('finds a record that is stored under the upper-case spelling', async () => {
      const id = 'ABCDEF00-0000-0000-0000-000000000001';
      await db.sql('delete from mediator.idempotency');
      const first = await once({ tenant: { id } });
      await db.sql(
        `update mediator.idempotency set key = rtrim(translate(encode(sha256($1::text::bytea), 'base64'), '+/', '-_'), '=')`,
        [JSON.stringify([{ id }, null, 'Message', 'key'])],
      );
      expect(await once({ tenant: { id } })).toBe(first);
    });

    it('refuses a principal with no id, who would share every key', async () => {
      const principal = { userId: 1, username: 'ada' };
      await expect(once({ tenant: { id: 'a' }, principal })).rejects.toThrow('principal option');
    });
  });

  it('makes em.begin() a savepoint, after which the command still holds all', async () => {
    const work = (end: () => unknown) =>
      Do(async () => {
        for (const how of ['commit', 'rollback'] as const) {
          await em.begin();
          await em.insert(Note, { text: how });
          await em[how]();
        }
        await send(Do(() => add('nested')));
        await end();
      });
    await expect(send(work(fail))).rejects.toThrow('failed');
    expect(await stored()).toEqual([]);
    await send(work(() => {}));
    expect(await stored()).toEqual(['commit', 'nested']);
  });

  it("undoes a send and its after-commit work with a command's em.begin()", async () => {
    const afterCommit = jest.fn();
    await send(
      Do(async () => {
        em.create(Note, { text: 'before' });
        await em.begin();
        await send(Do(() => app.context.afterCommit(afterCommit)));
        await send(Do(() => add('sent')));
        await em.flush();
        await em.rollback();
        add('after');
      }),
    );
    expect(await stored()).toEqual(['after', 'before']);
    expect(afterCommit).not.toHaveBeenCalled();
  });

  it.each([
    ['a fork', () => em.fork().insert(Note, { text: 'apart' })],
    [
      "a fork's flush",
      () =>
        em
          .fork()
          .persist(em.create(Note, { text: 'apart' }, { persist: false }))
          .flush(),
    ],
    ...[TransactionPropagation.REQUIRES_NEW, TransactionPropagation.NOT_SUPPORTED].map(
      (propagation) =>
        [propagation, () => em.transactional(() => add('apart'), { propagation })] as const,
    ),
  ])("keeps %s outside the command's transaction", async (_name, work: () => Promise<unknown>) => {
    const outer = Do(() => em.insert(Note, { text: 'lost' }).then(work).then(fail));
    await expect(send(outer)).rejects.toThrow('failed');
    expect(await stored()).toEqual(['apart']);
  });

  it('keeps what a beforeTransactionCommit subscriber writes in the transaction', async () => {
    const hook = (end: () => unknown) => ({
      async beforeTransactionCommit({ em: own }: { em: EntityManager }) {
        await own.insert(Note, { text: 'native' });
        own.create(Note, { text: 'created' });
        await end();
      },
    });
    await expect(subscribed(hook(fail), () => send(Do(() => add('own'))))).rejects.toThrow(
      'failed',
    );
    expect(await stored()).toEqual([]);
    await subscribed(
      hook(() => {}),
      () => send(Do(() => add('own'))),
    );
    expect(await stored()).toEqual(['created', 'native', 'own']);
  });

  it.each([
    ['a subscriber', (work: () => unknown) => app.mediator.publish(Inline(work))],
    ['a command', (work: () => unknown) => send(Do(work))],
    ['the hook itself', (work: () => unknown) => work()],
  ])('stores what %s changes during afterFlush', async (_name, run) => {
    const afterFlush = async ({ uow }: any) => {
      const note = uow.getChangeSets().find(({ entity }: any) => entity.text === 'first')?.entity;
      if (note) await run(() => ((note.text = 'changed'), add('created')));
    };
    await subscribed({ afterFlush }, () => send(Do(() => add('first'))));
    expect(await stored()).toEqual(['changed', 'created']);
  });

  it('stops a hook that writes on every flush', async () => {
    const work = subscribed({ afterFlush: () => void add('again') }, () =>
      send(Do(() => add('first'))),
    );
    await expect(work).rejects.toThrow('flushes in a row');
    expect(await stored()).toEqual([]);
  });

  it('refuses to give @Transactional() a weaker isolation than it asks for', async () => {
    class Service {
      readonly em = em;
      @Transactional({ isolationLevel: IsolationLevel.SERIALIZABLE })
      async level() {
        return (await em.execute<any[]>('show transaction_isolation'))[0].transaction_isolation;
      }
    }
    await expect(send(Do(() => new Service().level()))).rejects.toThrow(IsolationMismatchError);
    expect(await as('a', () => new Service().level())).toBe('serializable');
  });

  it('does not commit the own transaction of a handler that has timed out', async () => {
    const resume = gate();
    let rest: unknown;
    const work = () => em.insert(Note, { text: 'lost' }).then(() => resume.opened);
    await expect(send(LimitedBare(() => (rest = em.transactional(work))))).rejects.toThrow(
      MediatorTimeoutError,
    );
    resume.open();
    await expect(rest).rejects.toThrow(MediatorTimeoutError);
    expect(await stored()).toEqual([]);
  });

  describe('a @CreateRequestContext() listener', () => {
    class Listener {
      readonly em = em;
      @CreateRequestContext()
      async hear(between: Promise<void>) {
        const note = await em.findOneOrFail(Note, { text: 'first' });
        await between;
        note.text = 'heard';
        await em.flush();
      }
    }
    const listen = async (start: 'before' | 'after', end: () => unknown) => {
      const ended = gate();
      const hear = () => new Listener().hear(ended.opened);
      let heard: unknown;
      const work = async () => {
        await em.insert(Note, { text: 'first' });
        heard = start === 'before' ? hear() : ended.opened.then(hear);
        await em.count(Note);
        await end();
      };
      await send(Do(work)).catch(() => {});
      ended.open();
      return heard;
    };

    it.each(['before', 'after'] as const)(
      'that starts %s the end works on after a commit only',
      async (start) => {
        await expect(listen(start, fail)).rejects.toThrow(TransactionClosedError);
        await listen(start, () => {});
        expect(await stored()).toEqual(['heard']);
      },
    );
  });

  it("lets MikroORM's own signal cancel a statement in a command", async () => {
    const logged = jest.spyOn(console, 'error').mockImplementation(() => {});
    const controller = new AbortController();
    const options = {
      signal: controller.signal,
      inflightQueryAbortStrategy: 'cancel query',
    } as const;
    const sleeping = () =>
      db.sql(
        "select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'",
      );
    expect(await send(Do(() => em.count(Note, {}, options)))).toBe(0);
    const outcome = send(Do(() => em.execute('select pg_sleep(50)', [], options))).catch(
      (error) => error,
    );
    await until(async () => (await sleeping()).length === 1);
    controller.abort(new Error('enough'));
    expect((await outcome).message).toContain('enough');
    // Kysely prints the error of the statement that it has given up on.
    await until(() => String(logged.mock.calls).includes('canceling statement'));
    logged.mockRestore();
  });

  it('gates the pool that a reconnect makes', async () => {
    await seed();
    await app.orm.reconnect();
    expect(await as('b', () => em.execute('select text from note'))).toEqual([{ text: 'of b' }]);
  });
});

describe('set-up', () => {
  const dialect = () => new PostgresDialect({ pool: new pg.Pool({ connectionString: db.url }) });
  const isolatesAndRollsBack = async () => {
    ({ em } = app);
    await seed();
    await expect(send(Do(() => em.insert(Note, { text: 'lost' }).then(fail)))).rejects.toThrow(
      'failed',
    );
    expect(await as('a', () => em.execute('select text from note'))).toEqual([{ text: 'of a' }]);
    await app.close();
  };

  it.each([
    ['dialect', dialect],
    ['client', () => new Kysely({ dialect: dialect() })],
  ])("finds the pool behind the app's own Kysely %s", async (_name, make) => {
    app = await startApp(db, { providers, orm: { driverOptions: make() } });
    await isolatesAndRollsBack();
  });

  it('refuses a Kysely dialect that has no pool', async () => {
    const driverOptions = Object.assign(dialect(), { createDriver: () => new DummyDriver() });
    await expect(startApp(db, { orm: { driverOptions } })).rejects.toThrow('has no pg.Pool');
  });

  it('takes its options from a factory', async () => {
    const module = await Test.createTestingModule({
      imports: [
        MikroOrmModule.forRoot({
          driver: PostgreSqlDriver,
          clientUrl: db.url,
          entities: db.entities,
        }),
        MikroOrmMediatorModule.forRootAsync({
          useFactory: async () => ({ rowLevelSecurity: { role: db.role } }),
        }),
      ],
      providers,
    }).compile();
    app = partsOf(await module.init());
    await isolatesAndRollsBack();
  });
});
