import { RollbackOnlyError } from 'nestjs-mediator/postgres';
import { DataSource } from 'typeorm';
import { A, type App, type Database, leftOn, prepareDatabase, startApp } from './orms/app.js';
import { Note, typeOrm } from './orms/typeorm.js';

let database: Database;
let app: App;

const inA = (name: string, test: () => Promise<unknown>) => it(name, () => app.as(A, test));

async function pgClient() {
  const client = await app.pool.connect();
  return {
    begin: () => client.query('begin'),
    add: (id: string) => client.query('insert into note values ($1)', [id]),
    end: (how: string) => client.query(how).finally(() => client.release()),
  };
}

async function queryRunner() {
  const runner = app.module.get(DataSource).createQueryRunner();
  await runner.connect();
  return {
    begin: () => runner.startTransaction(),
    add: (id: string) => runner.manager.insert(Note, { id }),
    end: (how: string) => runner[`${how}Transaction`]().finally(() => runner.release()),
  };
}

beforeAll(async () => {
  database = await prepareDatabase();
  app = await startApp(typeOrm, database);
});
afterAll(async () => {
  await app.close();
  await database.drop();
});
beforeEach(() => database.clear());
afterEach(async () => expect(await leftOn(app.pool)).toEqual([]));

describe.each([
  ['pg', pgClient],
  ['a QueryRunner', queryRunner],
])('transactions that one function begins by hand, on %s', (_name, connect) => {
  /** `ends` are such as "first commit". The second connects before or after the first's BEGIN. */
  async function two(ends: string[], connectsEarly = false) {
    const first = await connect();
    const early = connectsEarly && (await connect());
    await first.begin();
    await first.add('first');
    const second = early || (await connect());
    await second.begin();
    await second.add('second');
    for (const [which, how] of ends.map((each) => each.split(' '))) {
      await (which === 'first' ? first : second).end(how);
    }
    await app.notes.add('after');
  }

  for (const [ends, stored] of [
    [['second commit', 'first rollback'], ['second']],
    [['first rollback', 'second commit'], ['second']],
    [['second rollback', 'first commit'], ['first']],
    [['first commit', 'second rollback'], ['first']],
    [
      ['first commit', 'second commit'],
      ['first', 'second'],
    ],
  ]) {
    inA(`stay apart: ${ends.join(', ')}`, async () => {
      for (const connectsEarly of [true, false]) {
        await database.clear();
        await two(ends, connectsEarly);
        expect(await database.ids()).toEqual(['after', ...stored]);
      }
    });

    const undoesBoth = ends.includes('first rollback');
    inA(`${undoesBoth ? 'fail' : 'stay apart in'} a command: ${ends.join(', ')}`, async () => {
      const error = await app.command(() => two(ends)).catch((reason) => reason);
      expect(error).toEqual(undoesBoth ? expect.any(RollbackOnlyError) : undefined);
      expect(await database.ids()).toEqual(undoesBoth ? [] : ['after', ...stored]);
    });
  }

  inA('stay apart when they begin in one tick', async () => {
    const clients = [await connect(), await connect()];
    await Promise.all(clients.map((each) => each.begin()));
    await Promise.all(clients.map((each, index) => each.add(String(index))));
    await clients[1].end('commit');
    await clients[0].end('rollback');
    expect(await app.notes.ids()).toEqual(['1']);
  });

  inA("are still joined by the transactions of save() and of a command's own", async () => {
    const own = await connect();
    await own.begin();
    await app.module.get(DataSource).getRepository(Note).save({ id: 'saved' });
    await app.command(async () => {
      const inner = await connect();
      await inner.begin();
      await inner.add('sent');
      await inner.end('commit');
    });
    expect(await app.notes.ids()).toEqual(['saved', 'sent']);
    await own.end('rollback');
    expect(await database.ids()).toEqual([]);
  });
});
