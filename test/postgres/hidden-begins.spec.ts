// Transactions that begin where no method of an injected ORM client shows it.
import { Injectable } from '@nestjs/common';
import { drizzle as connect } from 'drizzle-orm/node-postgres';
import { Kysely } from 'kysely';
import { TransactionClosedError } from 'nestjs-mediator/postgres';
import * as v1 from 'typeorm';
import * as v03 from 'typeorm-0.3';
import { A, type App, type Database, gate, leftOn, prepareDatabase, startApp } from './orms/app.js';
import { drizzle, note } from './orms/drizzle.js';
import { kysely } from './orms/kysely.js';
import { plainPg } from './orms/pg.js';
import { Note, typeOrmAs } from './orms/typeorm.js';

let database: Database;
let app: App;

const failure = new Error('on purpose');
const fail = () => Promise.reject(failure);
const inA = (name: string, test: () => Promise<unknown>) => it(name, () => app.as(A, test));
const sendAdd = (id: string) => app.command(() => app.notes.add(id));

function using(orm: any, setup = {}) {
  beforeAll(async () => {
    app = await startApp(orm, database, setup);
  });
  afterAll(() => app.close());
  afterEach(async () => expect(await leftOn(app.pool)).toEqual([]));
}

async function rolledBackByHand(work: () => Promise<unknown>) {
  const client = await app.pool.connect();
  try {
    await client.query('begin');
    await work();
  } finally {
    await client.query('rollback');
    client.release();
  }
}

beforeAll(async () => {
  database = await prepareDatabase();
});
afterAll(() => database.drop());
beforeEach(() => database.clear());

describe('pg', () => {
  using(plainPg);

  inA('refuses a BEGIN through the pool, whose client is released at once', async () => {
    for (const sql of ['BEGIN', ' start transaction', "begin; insert into note values ('x')"]) {
      await expect(app.pool.query(sql)).rejects.toThrow('BEGIN was sent through the pool');
      await expect(app.command(() => app.pool.query(sql))).rejects.toThrow('through the pool');
    }
    expect(await database.ids()).toEqual([]);
  });

  inA('runs a whole transaction in one string through the pool', async () => {
    await app.pool.query("begin; insert into note values ('whole'); commit");
    expect(await database.ids()).toEqual(['whole']);
  });

  it('follows a BEGIN that has more SQL behind it', async () => {
    await app.across(async () => {
      const client = await app.pool.connect();
      await client.query("begin; insert into note values ('first', 'a', 'x')");
      await app.command(() => app.notes.add('sent', { tenantId: 'a', space: 'x' }));
      await client.query('rollback');
      client.release();
    });
    expect(await database.ids()).toEqual([]);
  });
});

describe.each([
  ['1', v1],
  ['0.3', v03],
])('TypeORM %s', (version, typeorm: any) => {
  @Injectable()
  class NoteRepository extends typeorm.Repository {
    constructor(source: v1.DataSource) {
      super(Note, source.createEntityManager());
    }
  }
  const source = () => app.module.get(v1.DataSource);
  const repository = (): v1.Repository<Note> => app.module.get<any>(NoteRepository);

  using(typeOrmAs(version, typeorm), { providers: [NoteRepository] });

  inA("follows the transaction of a repository of the app's own", async () => {
    const failed = repository().manager.transaction(() => sendAdd('lost').then(fail));
    await Promise.all([expect(failed).rejects.toBe(failure), app.notes.add('beside')]);
    expect(await database.ids()).toEqual(['beside']);
  });

  const writes = {
    "save() of a repository of the app's own": () => repository().save({ id: 'lost' }),
    'save() of a new manager': () => source().createEntityManager().save(Note, { id: 'lost' }),
    'a query builder with useTransaction': () =>
      repository()
        .createQueryBuilder()
        .insert()
        .values({ id: 'lost' })
        .useTransaction(true)
        .execute(),
    "save() of another runner's manager": async () => {
      const runner = source().createQueryRunner();
      await runner.manager.save(Note, { id: 'lost' }).finally(() => runner.release());
    },
  };
  for (const [name, write] of Object.entries(writes)) {
    inA(`rolls back ${name} with a transaction that was begun by hand`, async () => {
      await rolledBackByHand(write);
      expect(await database.ids()).toEqual([]);
    });
  }

  inA("follows a BEGIN through a runner's query()", async () => {
    const runner = source().createQueryRunner();
    await runner.query('BEGIN');
    await sendAdd('lost');
    await runner.query('ROLLBACK');
    await runner.release();
    expect(await database.ids()).toEqual([]);
  });

  inA('refuses a BEGIN through the DataSource or its manager', async () => {
    for (const through of [source(), source().manager]) {
      await expect(through.query('BEGIN')).rejects.toThrow('BEGIN was sent through the pool');
    }
  });
});

describe('a Kysely instance that is no provider', () => {
  const derived = () => app.module.get(Kysely<any>).withSchema('public');

  using(kysely);

  inA('nests its callback in a transaction that was begun by hand', async () => {
    await rolledBackByHand(() =>
      derived()
        .transaction()
        .execute((own) => own.insertInto('note').values({ id: 'lost' }).execute()),
    );
    expect(await database.ids()).toEqual([]);
  });

  inA('refuses late work of a callback that has rolled back', async () => {
    const ended = gate();
    let late!: Promise<unknown>;
    const failed = derived()
      .transaction()
      .execute(() => {
        late = ended.opened.then(() => sendAdd('late'));
        return fail();
      });
    await expect(failed).rejects.toBe(failure);
    ended.open();
    await expect(late).rejects.toBeInstanceOf(TransactionClosedError);
  });

  inA('leaves the code after a controlled transaction outside it', async () => {
    const own = await derived().startTransaction().execute();
    await own.rollback().execute();
    await sendAdd('after');
    expect(await database.ids()).toEqual(['after']);
  });
});

describe('a Drizzle database that is no provider', () => {
  using(drizzle);

  inA('runs statements, and refuses a transaction that sends could not join', async () => {
    const db = connect(app.pool);
    await db.insert(note).values({ id: 'plain' });
    const error = await db.transaction(() => sendAdd('lost').then(fail)).catch((reason) => reason);
    expect(error.cause?.message).toMatch(
      'Drizzle has begun a transaction that the mediator cannot',
    );
    expect(await database.ids()).toEqual(['plain']);
  });
});
