// A rollback by hand must not undo, in silence, what a parallel branch did meanwhile.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EntityManager } from '@mikro-orm/postgresql';
import { RollbackOnlyError } from 'nestjs-mediator/postgres';
import { DataSource } from 'typeorm';
import { A, type App, B, type Database, gate, prepareDatabase, startApp } from './orms/app.js';
import { drizzle } from './orms/drizzle.js';
import { mikroOrm } from './orms/mikro-orm.js';
import type { Orm } from './orms/orm.js';
import { plainPg } from './orms/pg.js';
import { typeOrm } from './orms/typeorm.js';

type Step = () => Promise<unknown>;

let database: Database;
let app: App;

const inA = (name: string, test: Step) => it(name, () => app.as(A, test));
const insert = (id: string) => `insert into note (id) values ('${id}')`;
const fail = () => Promise.reject(new Error('on purpose'));

function use(orm: Orm) {
  beforeAll(async () => void (app = await startApp(orm, database)));
  afterAll(() => app?.close());
}

/** Both branches start in one tick, and `beside` runs between the helper's `begin` and `undo`. */
function sideBySide(begin: Step, own: Step, undo: Step, beside: Step) {
  const [begun, done] = [gate(), gate()];
  async function helper() {
    await begin();
    await own();
    begun.open();
    await done.opened;
    await undo();
  }
  return Promise.all([helper(), begun.opened.then(beside).then(() => done.open())]);
}

async function expectRefusal(work: Step) {
  const sent = app.command(work);
  await expect(sent).rejects.toThrow(RollbackOnlyError);
  await expect(sent).rejects.toThrow('its rollback also undid work of the code beside it');
  expect(await database.ids()).toEqual([]);
}

beforeAll(async () => void (database = await prepareDatabase()));
afterAll(() => database?.drop());
beforeEach(() => database.clear());

describe.each([plainPg, typeOrm, mikroOrm])('a named savepoint on $name', (orm) => {
  use(orm);
  const sql = (text: string) => () => app.notes.sql(text);
  // The notes of pg await the pool in a function of their own.
  const begin = () => (orm === plainPg ? app.pool.query('savepoint x') : sql('savepoint x')());
  const beside = (work: Step) => sideBySide(begin, sql(insert('own')), sql('rollback to x'), work);

  inA("fails the command when it undoes a branch's statement", () =>
    expectRefusal(() => beside(() => app.notes.add('beside'))),
  );

  inA("fails it for a branch's after-commit work, and keeps a branch's failure", async () => {
    await expectRefusal(() => beside(() => app.context.afterCommit(() => {})));
    await expectRefusal(() => beside(() => app.command(fail).catch(() => {})));
  });

  inA('fails it when a branch has set the same name since', () =>
    expectRefusal(() => beside(begin)),
  );

  inA('undoes all that its own function has started, and nothing before or after', async () => {
    await app.command(async () => {
      await app.notes.add('before');
      await begin();
      await Promise.all([app.notes.add('lost'), app.command(() => app.notes.add('sent'))]);
      await app.notes.sql('rollback to x');
      await app.notes.add('after');
    });
    expect(await database.ids()).toEqual(['after', 'before']);
  });

  inA("keeps a branch's statement when it is released", async () => {
    const work = () => app.notes.add('beside');
    await app.command(() => sideBySide(begin, sql(insert('own')), sql('release x'), work));
    expect(await database.ids()).toEqual(['beside', 'own']);
  });
});

describe('a named savepoint whose function cannot be followed', () => {
  use(drizzle);
  const undoing = (id: string) => async () => {
    await app.notes.add('before');
    await app.notes.sql('savepoint x');
    await app.notes.add(id).catch(() => {});
    await app.notes.sql('rollback to x');
  };

  inA('fails the command when it undoes a statement', () => expectRefusal(undoing('whose?')));

  inA('undoes a failure', async () => {
    await app.command(undoing('before'));
    expect(await database.ids()).toEqual(['before']);
  });
});

describe("a helper's BEGIN on a client that its caller has connected", () => {
  use(typeOrm);

  async function onPg(beside?: Step) {
    const client = await app.pool.connect();
    const sql = (text: string) => () => client.query(text);
    const work = beside ?? sql(insert('beside'));
    await sideBySide(sql('begin'), sql(insert('own')), sql('rollback'), work);
    client.release();
  }

  async function onRunner(beside: Step) {
    const runner = app.module.get(DataSource).createQueryRunner();
    await runner.connect();
    const [begin, undo] = [() => runner.startTransaction(), () => runner.rollbackTransaction()];
    await sideBySide(begin, () => runner.query(insert('own')), undo, beside);
    await runner.release();
  }

  describe.each([onPg, onRunner])('%p', (helperWith) => {
    const run = () => helperWith(() => app.notes.add('beside'));

    inA('leaves a branch outside it', async () => {
      await run();
      expect(await database.ids()).toEqual(['beside']);
    });

    inA("fails the command when it undoes a branch's statement", () => expectRefusal(run));
  });

  inA('fails it too where the branch shares that client', () => expectRefusal(() => onPg()));

  inA('is joined along a chain of promises, and after a script', async () => {
    const client = await app.pool.connect();
    const storage = new AsyncLocalStorage();
    await client
      .query('begin')
      .then(() => storage.run('first use', () => app.notes.add('chained')))
      .then(() => app.notes.add('chained too'))
      .finally(() => client.query('rollback'));
    await client.query(`begin; ${insert('own')}`);
    await app.notes.add('after a script');
    expect(await app.notes.ids()).toEqual(['after a script', 'own']);
    await client.query('rollback');
    client.release();
    expect(await database.ids()).toEqual([]);
  });
});

describe('MikroORM', () => {
  use(mikroOrm);
  const manager = () => app.module.get(EntityManager);
  const entity = () => manager().getMetadata().getByClassName('Note').class;

  inA("fails the command when em.rollback() undoes a branch's statement or entity", async () => {
    const em = manager();
    const [begin, undo] = [() => em.begin(), () => em.rollback()];
    const create = async () => em.create(entity(), { id: 'beside' });
    for (const beside of [() => app.notes.add('beside'), create]) {
      await expectRefusal(() => sideBySide(begin, () => app.notes.add('own'), undo, beside));
    }
  });

  inA("fails it when em.transactional() has flushed a branch's change, and undoes it", async () => {
    const em = manager();
    await expectRefusal(async () => {
      const note = em.create(entity(), { id: 'shared' });
      const [begun, changed] = [gate(), gate()];
      const helper = em.transactional(async (own) => {
        begun.open();
        await changed.opened;
        await own.flush().then(fail);
      });
      await begun.opened;
      em.assign(note, { text: 'beside' });
      changed.open();
      await helper.catch(() => {});
    });
  });

  inA("runs driver.execute in the command's transaction", async () => {
    const driver = manager().getDriver();
    const sent = app.command(async () => {
      await app.notes.add('first');
      await driver.execute(insert('second'));
      const ctx = manager().getTransactionContext();
      await driver.nativeUpdate(entity(), { id: 'second' }, { text: 'joined' }, { ctx });
      expect(await driver.execute('select text from note order by id')).toEqual([
        { text: null },
        { text: 'joined' },
      ]);
      await fail();
    });
    await expect(sent).rejects.toThrow('on purpose');
    expect(await database.ids()).toEqual([]);
  });

  it('keeps driver.execute to the tenant outside a command, but for a definition', async () => {
    const driver = manager().getDriver();
    const read = () => driver.execute('select id from note');
    await app.as(A, () => driver.execute(insert('of a')));
    expect(await app.as(A, () => app.query(read))).toEqual([{ id: 'of a' }]);
    expect(await app.as(B, read)).toEqual([]);
    await expect(read()).rejects.toMatchObject({ code: 'MISSING_TENANT' });
    const define = () => driver.execute('create table extra (); drop table extra');
    await expect(app.as(A, define)).rejects.toThrow('permission denied');
    await define();
  });
});
