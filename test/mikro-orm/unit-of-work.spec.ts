import { AsyncResource } from 'node:async_hooks';
import { raw, RequestContext, Routine, TransactionPropagation } from '@mikro-orm/core';
import { Migration, Migrator } from '@mikro-orm/migrations';
import { EntityManager } from '@mikro-orm/postgresql';
import { Scope } from '@nestjs/common';
import {
  Mediator,
  MediatorContext,
  MissingTenantError,
  QueryHandler,
  StreamQuery,
} from 'nestjs-mediator';
import {
  CrossTenantWriteError,
  IsolationMismatchError,
  RollbackOnlyError,
  TransactionClosedError,
  WithoutTransaction,
} from 'nestjs-mediator/mikro-orm';
import {
  type App,
  command,
  compile,
  type Database,
  event,
  gate,
  prepareDatabase,
  startApp,
} from './app.js';
import { entities, Project, Tag, Task } from './entities.js';

const Do = command();
const Bare = command(WithoutTransaction());
const Inline = event({});
const providers = [Do, Bare, Inline].map(({ Handler }) => Handler);
const addTag = new Routine({
  name: 'add_tag',
  type: 'procedure',
  params: { n: { type: 'text' } },
  body: "insert into tag values (n, 'a', n)",
} as any);
const { NOT_SUPPORTED, REQUIRED, REQUIRES_NEW } = TransactionPropagation;

let db: Database;
let app: App;
let em: EntityManager;

const as = <T>(id: string, work: () => T) => app.context.run({ tenant: { id } }, work);
const run = (work: () => unknown, Message = Do): Promise<any> =>
  as('a', () => app.mediator.send(Message(work)));
const fail = () => Promise.reject(new Error('failed'));
const insert = (name: string, through = em) => through.insert(Tag, { id: name, name });
const row = { id: 'new', tenant_id: 'a', name: 'new' };
const elsewhere = AsyncResource.bind((work: () => Promise<unknown>) => as('a', work));
const SEEDED = ['a:ka>pa', 'a:pa', 'a:ta', 'b:kb>pa', 'b:pb', 'pa+ta'];

/** How the tables differ from their seed. */
async function changes() {
  const rows = await db.sql(`
    select tenant_id || ':' || name as text from tag
    union all select tenant_id || ':' || name from project
    union all select tenant_id || ':' || name || coalesce('>' || project_id, '') from task
    union all select project_id || '+' || tag_id from project_tags`);
  const texts: string[] = rows.map(({ text }) => text);
  const gone = SEEDED.filter((text) => !texts.includes(text)).map((text) => `-${text}`);
  return [...gone, ...texts.filter((text) => !SEEDED.includes(text)).sort()];
}

beforeAll(async () => {
  db = await prepareDatabase(entities);
  await db.sql(
    "create procedure add_tag(n text) language sql as $$ insert into tag values (n, 'a', n) $$",
  );
});
afterAll(() => db.drop());
beforeEach(() =>
  db.sql(`
    delete from task; delete from tag; delete from project;
    insert into project (id, tenant_id, name) values ('pa', 'a', 'pa'), ('pb', 'b', 'pb');
    insert into tag (id, tenant_id, name) values ('ta', 'a', 'ta');
    insert into task (id, tenant_id, name, project_id) values ('ka', 'a', 'ka', 'pa'), ('kb', 'b', 'kb', 'pa');
    insert into project_tags values ('pa', 'ta')`),
);

describe.each([
  ['under row level security', undefined],
  ['with filters alone', {}],
])('%s', (_mode, options) => {
  beforeAll(async () => {
    app = await startApp(db, { providers, options, orm: { routines: [addTag] } });
    ({ em } = app);
  });
  afterAll(() => app.close());

  it.each([
    ['a command', Do],
    ['a handler with no transaction', Bare],
  ])('waits at the end of %s for a flush that nobody awaited', async (_name, Message) => {
    await run(() => {
      em.create(Project, { name: 'first' });
      em.create(Task, { name: 'second' });
      void em.flush();
      em.create(Tag, { name: 'third' });
    }, Message);
    expect(await changes()).toEqual(['a:first', 'a:second', 'a:third']);
  });

  it("lets a flush's hook publish while a command beside that flush has the turn", async () => {
    const flushing = gate();
    let isArmed = true;
    em.getEventManager().registerSubscriber({
      async afterFlush() {
        if (!isArmed) return;
        isArmed = false;
        await flushing.opened;
        await app.mediator.publish(Inline(() => em.create(Tag, { name: 'heard' })));
      },
    });
    const beside = () => (flushing.open(), em.create(Tag, { name: 'beside' }));
    await run(() => Promise.all([em.flush(), run(beside)]));
    expect(await changes()).toEqual(['a:beside', 'a:heard']);
  });

  describe('with entity hooks', () => {
    let hooks: Record<string, (args: any) => unknown> = {};
    const names = ['beforeFlush', 'beforeUpdate', 'afterUpdate', 'afterCreate', 'afterFlush'];
    const subscriber = Object.fromEntries(
      names.map((name) => [name, (args: any) => hooks[name]?.(args)]),
    );
    beforeAll(() => em.getEventManager().registerSubscriber(subscriber));
    afterEach(() => void (hooks = {}));
    const inTransactional = (work: () => unknown) => run(() => em.transactional(work));

    it.each([run, inTransactional])('stores what one changes in another entity', async (within) => {
      hooks.afterCreate = ({ entity }) => (entity.project.name = 'counted');
      await within(async () => {
        em.create(Task, { name: 'new', project: await em.findOneOrFail(Project, 'pa') });
      });
      expect(await changes()).toEqual(['-a:pa', 'a:counted', 'a:new>pa']);
    });

    it.each([run, inTransactional])('takes no decryption for a change', async (within) => {
      hooks.beforeUpdate = ({ entity }) => (entity.name = entity.name.toUpperCase());
      hooks.afterUpdate = ({ entity }) => (entity.name = entity.name.toLowerCase());
      await within(async () => ((await em.findOneOrFail(Tag, 'ta')).name = 'secret'));
      expect(await changes()).toEqual(['-a:ta', 'a:SECRET']);
    });

    it('flushes once for a beforeFlush hook that always writes', async () => {
      hooks.beforeFlush = () => em.create(Tag, { name: 'audit' });
      await run(() => em.count(Tag));
      expect(await changes()).toEqual(['a:audit']);
    });
  });

  describe("em.transactional()'s own EntityManager", () => {
    it.each<[string, (own: EntityManager) => Promise<unknown>]>([
      ['insert', (own) => insert('new', own)],
      ['Kysely', (own) => own.getKysely<any>().insertInto('tag').values(row).execute()],
      ['routine', (own) => own.callRoutine(addTag, { n: 'new' })],
      ['savepoint', (own) => own.transactional((inner) => insert('new', inner))],
    ])('keeps its %s in its transaction, from whichever context', async (_name, write) => {
      const attempt = (end: () => unknown) =>
        as('a', () => em.transactional((own) => elsewhere(() => write(own)).then(end)));
      await expect(attempt(fail)).rejects.toThrow('failed');
      expect(await changes()).toEqual([]);
      await attempt(() => {});
      expect(await changes()).toEqual(['a:new']);
    });

    it('is refused after its rollback', async () => {
      let kept!: EntityManager;
      await as('a', () => em.transactional((own) => ((kept = own), fail()))).catch(() => {});
      await expect(as('a', () => insert('new', kept))).rejects.toThrow(TransactionClosedError);
    });
  });

  it('follows a change of tenant inside em.transactional()', async () => {
    const work = (end: () => unknown) =>
      em.transactional(async () => {
        await em.findOneOrFail(Project, 'pa');
        await as('b', async () => {
          expect(await em.findOne(Project, 'pa')).toBeNull();
          expect(em.getReference(Project, 'pa').name).toBeUndefined();
          em.create(Tag, { name: `of ${(await em.findOneOrFail(Project, 'pb')).name}` });
          await em.flush();
          em.create(Tag, { name: 'last' });
        });
        await end();
      });
    await expect(as('a', () => work(fail))).rejects.toThrow('failed');
    expect(await changes()).toEqual([]);
    await run(() => work(() => {}));
    expect(await changes()).toEqual(['b:last', 'b:of pb']);
  });

  const byKysely = (through: EntityManager) =>
    through.getKysely<any>().withSchema('public').insertInto('tag').values(row).execute();
  const unsupported = (work: () => Promise<unknown>) =>
    em.transactional(work, { propagation: NOT_SUPPORTED });

  it.each([
    ["a fork's Kysely client", () => byKysely(em.fork())],
    ["a fork's routine", () => em.fork().callRoutine(addTag, { n: 'new' })],
    ['Kysely under NOT_SUPPORTED', () => unsupported(() => byKysely(em))],
    ['a send under NOT_SUPPORTED', () => unsupported(() => run(() => insert('new')))],
  ])("keeps %s outside the command's transaction", async (_name, work: () => Promise<unknown>) => {
    await expect(run(() => insert('lost').then(work).then(fail))).rejects.toThrow('failed');
    expect(await changes()).toEqual(['a:new']);
  });

  describe.each([REQUIRES_NEW, NOT_SUPPORTED])('work under %s', (propagation) => {
    const attempt = (work: (project: Project) => unknown, end: () => unknown) =>
      run(async () => {
        const project = await em.findOneOrFail(Project, 'pa', { populate: ['tags'] });
        (await em.findOneOrFail(Task, 'ka')).name = 'renamed';
        em.create(Tag, { name: 'own' });
        await em.transactional(() => work(project), { propagation }).catch(() => {});
        await end();
      });
    const audit = async () =>
      em.create(Tag, { name: `saw ${(await em.findOneOrFail(Task, 'ka')).name}` });

    it("stores none of its caller's changes", async () => {
      await expect(attempt(audit, fail)).rejects.toThrow('failed');
      expect(await changes()).toEqual(['a:saw ka']);
    });

    it('leaves those to the command, whether it fails or not', async () => {
      await attempt(
        () => em.flush().then(fail),
        () => {},
      );
      expect(await changes()).toEqual(['-a:ka>pa', 'a:own', 'a:renamed>pa']);
      await db.sql(
        "update task set name = 'ka' where id = 'ka'; delete from tag where name = 'own'",
      );
      await attempt(audit, () => {});
      expect(await changes()).toEqual(['-a:ka>pa', 'a:own', 'a:renamed>pa', 'a:saw ka']);
    });

    it("stores its own change to its caller's entity", async () => {
      const rename = (project: Project) => (project.name = 'new');
      await expect(attempt(rename, fail)).rejects.toThrow('failed');
      expect(await changes()).toEqual(expect.arrayContaining(['-a:pa', 'a:new']));
      expect(await changes()).not.toContain('a:own');
    });
  });

  it('fails a command whose change went down with a REQUIRES_NEW transaction', async () => {
    const outcome = run(() => {
      const project = em.create(Project, { name: 'new' });
      const refer = () => (em.create(Task, { name: 'new', project }), em.flush().then(fail));
      return em.transactional(refer, { propagation: REQUIRES_NEW }).catch(() => {});
    });
    await expect(outcome).rejects.toThrow(RollbackOnlyError);
  });

  it("reads a fork's stream outside the command's transaction", async () => {
    const names: string[] = [];
    await run(async () => {
      await insert('new');
      for await (const { name } of em.fork().stream(Tag)) names.push(name);
    });
    expect(names).toEqual(['ta']);
  });

  describe.each<[string, (work: () => unknown) => Promise<unknown>]>([
    [
      'em.transactional()',
      (work) => em.transactional(() => Promise.resolve(work()).then(fail)).catch(() => {}),
    ],
    [
      'em.begin()',
      (work) =>
        em
          .begin()
          .then(work)
          .then(() => em.rollback()),
    ],
  ])('the rollback of %s', (_name, rolledBack) => {
    it('lets an entity that it had inserted be persisted anew', async () => {
      await run(async () => {
        const tag = em.create(Tag, { name: 'new' }, { persist: false });
        await rolledBack(() => em.persist(tag).flush());
        em.persist(tag);
      });
      expect(await changes()).toEqual(['a:new']);
    });

    it.each([Do, Bare])("keeps its caller's earlier changes", async (Message) => {
      await run(async () => {
        (await em.findOneOrFail(Tag, 'ta')).name = 'renamed';
        em.create(Project, { name: 'new' });
        await rolledBack(() => em.flush());
      }, Message);
      expect(await changes()).toEqual(['-a:ta', 'a:new', 'a:renamed']);
    });

    const edits: [string, (project: Project) => unknown, string[]][] = [
      ['a change', (project) => (project.name = 'new'), ['-a:pa', 'a:new']],
      ['a new entity', (project) => em.create(Task, { name: 'new', project }), ['a:new>pa']],
      ['a removal', (project) => em.remove(project.tasks[0]!), ['-a:ka>pa']],
      ['an unlinking', (project) => project.tags.removeAll(), ['-pa+ta']],
      ['a detaching', (project) => project.tasks.removeAll(), ['-a:ka>pa', 'a:ka']],
      [
        'a new link',
        (project) => project.tags.add(em.create(Tag, { id: 'n', name: 'n' })),
        ['a:n', 'pa+n'],
      ],
    ];
    it.each(edits)('forgets %s, which can then be made again', async (_edit, edit, stored) => {
      const attempt = (flushes: boolean, after: (project: Project) => unknown, Message = Do) =>
        run(async () => {
          const project = await em.findOneOrFail(Project, 'pa', { populate: ['tags', 'tasks'] });
          await rolledBack(() => (edit(project), flushes && em.flush()));
          after(project);
        }, Message);
      for (const Message of [Do, Bare]) {
        await attempt(false, () => {}, Message);
        await attempt(true, () => {}, Message);
        expect(await changes()).toEqual([]);
      }
      await attempt(true, edit);
      expect(await changes()).toEqual(stored);
    });

    it('forgets changes to what was loaded inside it', async () => {
      await run(() =>
        rolledBack(async () => {
          const project = await em.findOneOrFail(Project, 'pa', { populate: ['tags'] });
          project.name = 'new';
          project.tags.removeAll();
        }),
      );
      expect(await changes()).toEqual([]);
    });
  });

  it('keeps what other code changes beside a savepoint that fails', async () => {
    await run(async () => {
      const [started, changed] = [gate(), gate()];
      const tag = await em.findOneOrFail(Tag, 'ta');
      const failing = em.transactional(() => (started.open(), changed.opened.then(fail)));
      await started.opened;
      em.assign(tag, { name: 'renamed' });
      em.persist(tag);
      changed.open();
      await failing.catch(() => {});
    });
    expect(await changes()).toEqual(['-a:ta', 'a:renamed']);
  });

  it("writes its caller's changes ahead of a read-only savepoint", async () => {
    const count = () => em.transactional(() => em.count(Tag), { readOnly: true });
    expect(await run(() => (em.create(Tag, { name: 'new' }), count()))).toBe(2);
  });

  it("lets a savepoint complete its caller's entity, and then fail only with the command", async () => {
    const attempt = (end: () => unknown) =>
      run(() => {
        const tag = em.create(Tag, {} as any);
        return em.transactional(() => ((tag.name = 'new'), em.flush().then(end))).catch(() => {});
      });
    await expect(attempt(fail)).rejects.toThrow(RollbackOnlyError);
    await attempt(() => {});
    expect(await changes()).toEqual(['a:new']);
  });

  it('keeps an `or` in a raw condition to the tenant', async () => {
    const either = (first: string, second: string) => ({
      [raw((alias) => `${alias}.name = ? or ${alias}.name = ?`, [first, second])]: [],
    });
    const bare = (first: string, second: string) => ({
      [raw('name = ? or name = ?', [first, second])]: [],
    });
    await run(async () => {
      for (const [first, second] of [
        ['kb', 'none'],
        ['none', 'kb'],
      ] as const) {
        expect(await em.find(Task, either(first, second))).toEqual([]);
        expect(await em.count(Project, { tasks: either(first, second) })).toBe(0);
        expect(await em.count(Project, { tasks: { $some: either(first, second) } })).toBe(0);
        expect(await em.countBy(Task, 'name', { where: either(first, second) })).toEqual({});
        const populateWhere = { tasks: either(first, second) };
        const [project] = await em
          .fork()
          .findAll(Project, { populate: ['tasks'], populateWhere, strategy: 'joined' });
        expect(project!.tasks.getIdentifiers()).not.toContain('kb');
        expect(await em.nativeUpdate(Task, bare(first, second), { name: 'taken' })).toBe(0);
        expect(await em.nativeDelete(Task, bare(first, second))).toBe(0);
      }
    });
    expect(await changes()).toEqual([]);
  });

  it('refuses an upsert whose conflict target, in SQL, meets a foreign row', async () => {
    const upsert = (id: string) =>
      run(() =>
        em.upsertMany(
          Project,
          [
            { id, name: 'taken' },
            { id: 'new', name: 'new' },
          ],
          { onConflictFields: raw('(id)') },
        ),
      );
    await expect(upsert('pb')).rejects.toThrow(CrossTenantWriteError);
    expect(await changes()).toEqual([]);
    await upsert('pa');
    expect(await changes()).toEqual(['-a:pa', 'a:new', 'a:taken']);
  });

  it('fails a command that leaves em.begin() open', async () => {
    await expect(run(() => em.begin().then(() => insert('new')))).rejects.toThrow('was not ended');
    expect(await changes()).toEqual([]);
  });
});

describe('the bare connection, under row level security', () => {
  beforeAll(async () => void ({ em } = app = await startApp(db)));
  afterAll(() => app.close());

  it.each([
    '-- A comment.\ncreate table mine (n int)',
    "set local lock_timeout = '1s'; create table mine (n int)",
    'do $$ begin create table mine (n int); end $$',
    'create materialized view totals as select 1; create table mine (n int)',
  ])('runs %j as the login', async (script) => {
    await em.getConnection().execute(script);
    await em.getConnection().executeDump('drop table mine');
  });

  it('takes no text in a string for a definition', async () => {
    const read = em.getConnection().execute("select * from tag where name <> '; drop table tag'");
    await expect(read).rejects.toThrow(MissingTenantError);
  });
});

describe('set-up', () => {
  afterEach(() => app.close());

  it('guards a transient EntityManager', async () => {
    const keeper = {
      provide: 'kept',
      inject: [EntityManager],
      useFactory: (own: any) => ({ own }),
    };
    const orm = { scope: Scope.TRANSIENT } as object;
    const module = await compile(db, { providers: [...providers, keeper], options: {}, orm });
    await module.init();
    const [mediator, context] = [module.get(Mediator), module.get(MediatorContext)];
    app = { mediator, context, close: () => module.close() } as App;
    em = module.get('kept').own;

    const where = { tasks: { $some: { name: 'kb' } } };
    expect(await run(() => em.countBy(Project, 'name', { where }))).toEqual({});
    const foreign = () => em.merge(Project, { id: 'pb', tenantId: 'a', name: 'pb' });
    await expect(run(() => em.create(Task, { name: 'new', project: foreign() }))).rejects.toThrow(
      CrossTenantWriteError,
    );
    const strict = { propagation: REQUIRED, isolationLevel: 'serializable' } as const;
    await expect(run(() => em.transactional(() => {}, strict))).rejects.toThrow(
      IsolationMismatchError,
    );
  });

  it("keeps a SET LOCAL beside MikroORM's session for each connection", async () => {
    const orm = { sessionContext: 'connection' } as const;
    ({ em } = app = await startApp(db, { providers, options: {}, orm }));
    const read = "select current_setting('app.user') as id, current_setting('lock_timeout') as ms";
    const rows = await RequestContext.create(em, () => {
      em.setSessionContext({ variables: { 'app.user': '7' } });
      return run(() => em.execute('set local lock_timeout = 1234').then(() => em.execute(read)));
    });
    expect(rows).toEqual([{ id: '7', ms: '1234ms' }]);
  });

  it('runs the migrator outside the command that calls it', async () => {
    class AddTag extends Migration {
      override up = () => this.addSql("insert into tag values ('new', 'a', 'new')");
    }
    const migrations = { snapshot: false, silent: true, migrationsList: [AddTag] };
    app = await startApp(db, {
      providers,
      options: {},
      orm: { extensions: [Migrator], migrations },
    });
    await expect(run(() => app.orm.migrator.up().then(fail))).rejects.toThrow('failed');
    expect(await changes()).toEqual(['a:new']);
  });

  it("streams from a replica's new pool after a reconnect", async () => {
    class Tags extends StreamQuery<Tag> {}
    @QueryHandler(Tags)
    class TagsHandler {
      handle = () => em.stream(Tag);
    }
    const orm = { replicas: [{ clientUrl: db.url }] };
    ({ em } = app = await startApp(db, { providers: [TagsHandler], orm }));
    for (let round = 0; round < 8; round++) {
      await app.orm.reconnect();
      const names: string[] = [];
      await as('a', async () => {
        for await (const { name } of app.mediator.stream(new Tags())) names.push(name);
      });
      expect(names).toEqual(['ta']);
    }
  });
});
