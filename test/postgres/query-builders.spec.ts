import { Cache } from 'drizzle-orm/cache/core';
import { drizzle as connect } from 'drizzle-orm/node-postgres';
import { drizzle as connectByProxy } from 'drizzle-orm/pg-proxy';
import { Kysely, PostgresDialect } from 'kysely';
import { poolOf, TransactionClosedError } from 'nestjs-mediator/postgres';
import pg from 'pg';
import {
  A,
  type App,
  B,
  type Database,
  gate,
  leftOn,
  prepareDatabase,
  startApp,
} from './orms/app.js';
import { drizzle, DRIZZLE, note } from './orms/drizzle.js';
import { kysely } from './orms/kysely.js';
import { POOL } from './orms/orm.js';
import { plainPg } from './orms/pg.js';

let database: Database;
let app: App;

const failure = new Error('on purpose');

beforeAll(async () => {
  database = await prepareDatabase();
});
afterAll(() => database.drop());
beforeEach(async () => {
  await database.clear();
  await database.sql("insert into note values ('a', 'a', 'x'), ('b', 'b', 'x')");
});

describe('Drizzle', () => {
  it('runs a builder as the code that awaits it, and a returned one as the code that returns it', async () => {
    app = await startApp(drizzle, database);
    const builder = app.module.get(DRIZZLE).select({ id: note.id }).from(note);
    const seen = [
      await app.as(A, () => builder),
      await app.as(B, () => app.query(() => builder)),
      await app.as(A, () => app.context.run({ tenant: B }, () => builder)),
    ];
    await app.close();
    expect(seen).toEqual([[{ id: 'a' }], [{ id: 'b' }], [{ id: 'b' }]]);
  });

  it('does not start with a cache under row level security', async () => {
    const useFactory = (pool: pg.Pool) => connect(pool, { cache: new (Cache as any)() });
    const providers = [{ provide: DRIZZLE, inject: [POOL], useFactory }];
    await expect(startApp(plainPg, database, { providers })).rejects.toThrow(/cache option/);
    await (await startApp(plainPg, database, { providers, options: {} })).close();
  });

  it('is refused by name when it has no pg.Pool', () => {
    const byProxy = connectByProxy(async () => ({ rows: [] }));
    expect(() => poolOf(byProxy)).toThrow(/driver \(PgRemoteSession\) has no pg.Pool/);
    expect(() => poolOf(connect(new pg.Client()))).toThrow(/has no pg.Pool/);
  });
});

describe('Kysely', () => {
  let db: Kysely<any>;
  const add = (id: string, through = db) => through.insertInto('note').values({ id }).execute();
  const dialect = () => new PostgresDialect({ pool: app.pool });

  beforeAll(async () => {
    app = await startApp(kysely, database);
    db = app.module.get(Kysely);
  });
  afterAll(() => app.close());
  afterEach(async () => expect(await leftOn(app.pool)).toEqual([]));

  it('is told to pass its pool', () => {
    expect(() => poolOf(db)).toThrow(/For Prisma and Kysely, pass the pg.Pool/);
  });

  it('refuses late work of a transaction that has rolled back', async () => {
    const ended = gate();
    let late!: Promise<unknown>;
    const builder = db.transaction().setAccessMode('read write');
    const failed = app.as(A, () =>
      builder.execute(() => {
        late = ended.opened.then(() => add('late'));
        throw failure;
      }),
    );
    await expect(failed).rejects.toBe(failure);
    ended.open();
    await expect(late).rejects.toBeInstanceOf(TransactionClosedError);
  });

  describe.each([
    ['was derived from it', () => db.withSchema('public')],
    ['is no provider', () => new Kysely<any>({ dialect: dialect() })],
    ['is no provider, and logs', () => new Kysely<any>({ dialect: dialect(), log() {} })],
  ])('an instance that %s', (_name, instance) => {
    const failing = () =>
      instance()
        .transaction()
        .execute(() => app.command(() => add('lost')).then(() => Promise.reject(failure)));

    it('is joined by the sends in its callback, and not by the code beside it', async () => {
      await app.as(A, () => Promise.all([expect(failing()).rejects.toBe(failure), add('beside')]));
      expect(await database.ids()).toEqual(['a', 'b', 'beside']);
    });

    it('rolls back alone inside a command', async () => {
      await app.as(A, () => app.command(() => failing().catch(() => add('after'))));
      expect(await database.ids()).toEqual(['a', 'after', 'b']);
    });
  });

  it('nests a controlled transaction and its savepoints in a command', async () => {
    const controlled = async (name: string) => {
      const own = await db.startTransaction().execute();
      await add(name, own);
      const marked = await own.savepoint('mark').execute();
      await add('lost', marked);
      await marked.rollbackToSavepoint('mark').execute();
      await own.commit().execute();
    };
    await app.as(A, async () => {
      await app.command(() => controlled('kept'));
      const sent = app.command(() => controlled('undone').then(() => Promise.reject(failure)));
      await expect(sent).rejects.toBe(failure);
    });
    expect(await database.ids()).toEqual(['a', 'b', 'kept']);
  });
});
