import { CommandHandler, MessageName } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { poolOf } from 'nestjs-mediator/postgres';
import * as v1 from 'typeorm';
import * as v03 from 'typeorm-0.3';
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
import { Note, typeOrmAs } from './orms/typeorm.js';

let database: Database;
let app: App;
let source: v1.DataSource;
let notes: v1.Repository<Note>;

const failure = new Error('on purpose');
const fail = () => Promise.reject(failure);
const idsOf = (rows: Note[]) => rows.map(({ id }) => id);
const inA = (name: string, test: () => Promise<unknown>) => it(name, () => app.as(A, test));
const draft = (id: string) => notes.create({ id, tenantId: 'a', space: 'x' });

@MessageName('notes.index')
class IndexNote {}

@CommandHandler(IndexNote)
class IndexNoteHandler {
  handle() {}
}

beforeAll(async () => {
  database = await prepareDatabase();
});
afterAll(() => database.drop());
beforeEach(async () => {
  await database.clear();
  await database.sql("insert into note values ('a', 'a', 'x'), ('b', 'b', 'x')");
});

describe.each([
  ['1', v1],
  ['0.3', v03],
])('TypeORM %s', (version, typeorm) => {
  class Migration {
    name = `Migration${Date.now()}`;
    up = (runner: v1.QueryRunner) => runner.query(`create table "made by ${version}" (id int)`);
  }

  beforeAll(async () => {
    const more = { cache: { duration: 60_000 }, migrations: [Migration] };
    const useFactory = (own: v1.DataSource) => ({
      async onModuleInit() {
        const runner = own.createQueryRunner();
        await own.queryResultCache!.synchronize(runner);
        await runner.release();
        await own.runMigrations();
      },
    });
    app = await startApp(typeOrmAs(version, typeorm, undefined, more), database, {
      imports: [JobsModule.forRoot({ schema: 'jobs', worker: false })],
      providers: [IndexNoteHandler, { provide: 'migrator', inject: [v1.DataSource], useFactory }],
    });
    source = app.module.get(v1.DataSource);
    notes = source.getRepository(Note);
  });
  afterAll(() => app.close());
  afterEach(async () => {
    source.subscribers.length = 0;
    await database.sql('delete from "query-result-cache"; delete from jobs.job');
    expect(await leftOn(poolOf(source) as any)).toEqual([]);
  });

  it('runs migrations in onModuleInit as the login', async () => {
    const owned = 'select from pg_tables where tablename = $1 and tableowner = current_user';
    expect(await database.sql(owned, [`made by ${version}`])).toHaveLength(1);
  });

  describe('its result cache', () => {
    it.each([true, { id: 'notes', milliseconds: 60_000 }])(
      'keeps tenants apart, with cache: %j',
      async (cache) => {
        const read = async () => {
          const [rows, count] = await notes.findAndCount({ cache, order: { id: 'ASC' }, take: 1 });
          return [...idsOf(rows), count];
        };
        expect(await app.across(read)).toEqual(['a', 2]);
        expect(await app.as(B, read)).toEqual(['b', 1]);
        expect(await app.as({ id: 'a', space: 'y' }, read)).toEqual([0]);
        expect(await app.as(A, read)).toEqual(['a', 1]);
        await expect(app.query(read)).rejects.toMatchObject({ code: 'MISSING_TENANT' });

        await database.clear();
        expect(await app.as(A, read)).toEqual(['a', 1]);
      },
    );

    inA('drops an entry by its id', async () => {
      const read = () => notes.find({ cache: { id: 'notes', milliseconds: 60_000 } }).then(idsOf);
      expect(await read()).toEqual(['a']);
      await database.clear();
      await source.queryResultCache!.remove(['notes']);
      expect(await read()).toEqual([]);
    });
  });

  describe('save()', () => {
    it("takes the tenant from the column's default", async () => {
      await app.as(B, () => app.command(() => notes.save(notes.create({ id: 'new' }))));
      expect(await database.sql("select tenant_id from note where id = 'new'")).toEqual([
        { tenant_id: 'b' },
      ]);
    });

    inA('keeps the ones that succeed, of several side by side in a command', async () => {
      const results = await app.command(() =>
        Promise.allSettled([
          notes.save(draft('1')),
          notes.save([draft('lost'), draft('b')]),
          notes.insert({ id: '2' }),
          notes.save(draft('3')),
        ]),
      );
      expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(1);
      expect(await database.ids()).toEqual(['1', '2', '3', 'a', 'b']);
    });

    inA("is joined by its subscribers' jobs", async () => {
      source.subscribers.push({
        async afterInsert({ entity }) {
          await app.mediator.enqueue(new IndexNote());
          if (entity.id === 'lost') await fail();
        },
      });
      await expect(notes.save(draft('lost'))).rejects.toBe(failure);
      await notes.save(draft('kept'));
      expect(await database.sql("select from jobs.job where name = 'default'")).toHaveLength(1);
    });
  });

  describe('a QueryRunner', () => {
    inA("keeps its caller's other work out of its transaction", async () => {
      const [begun, written] = [gate(), gate()];
      const rollBack = async () => {
        const runner = source.createQueryRunner();
        await runner.startTransaction();
        await runner.manager.insert(Note, { id: 'lost' });
        begun.open();
        await written.opened;
        await runner.rollbackTransaction();
        await runner.release();
      };
      const rolledBack = rollBack();
      await begun.opened;
      await notes.insert({ id: 'beside' });
      written.open();
      await rolledBack;
      expect(await database.ids()).toEqual(['a', 'b', 'beside']);
    });

    inA("is joined by sends in its manager's transaction(), and only there", async () => {
      const runner = source.createQueryRunner();
      await runner.connect();
      const send = () => app.command(() => notes.insert({ id: 'lost' }));
      await Promise.allSettled([
        runner.manager.transaction(() => send().then(fail)),
        notes.insert({ id: 'beside' }),
      ]);
      await runner.release();
      expect(await database.ids()).toEqual(['a', 'b', 'beside']);
    });

    it('follows each statement, when it was taken long before', async () => {
      const runner = source.createQueryRunner();
      await runner.connect();
      const write = () => runner.manager.insert(Note, { id: 'lost' });
      await expect(app.as(A, () => app.command(() => write().then(fail)))).rejects.toBe(failure);
      expect(await app.as(B, () => runner.manager.find(Note).then(idsOf))).toEqual(['b']);
      await runner.release();
      expect(await database.ids()).toEqual(['a', 'b']);
    });
  });

  it('binds the new pool of a source that is initialized again', async () => {
    await source.destroy();
    await app.across(() => source.initialize());
    expect(await app.as(B, () => notes.find().then(idsOf))).toEqual(['b']);
  });

  it('is refused by name when it has no pg.Pool', () => {
    const mysql = new typeorm.DataSource({ type: 'mysql', database: 'notes', driver: { a: 1 } });
    expect(() => poolOf(mysql)).toThrow(/of the type 'mysql', which has no pg.Pool/);
    expect(() => poolOf(new typeorm.DataSource({ type: 'postgres' }))).toThrow(/not initialized/);
  });
});
