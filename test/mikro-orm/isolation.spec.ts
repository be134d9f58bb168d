import { randomUUID } from 'node:crypto';
import { jest } from '@jest/globals';
import { RequestContext } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable, Logger } from '@nestjs/common';
import { MissingTenantError, Query, QueryHandler, StreamQuery } from 'nestjs-mediator';
import { Cached, QueryCacheModule } from 'nestjs-mediator/cache';
import { CrossTenantWriteError, TenantScope, WHOLE_TENANT } from 'nestjs-mediator/mikro-orm';
import { type App, command, type Database, prepareDatabase, query, startApp } from './app.js';
import { Document, entities, Project, Tag, Task, Workspace } from './entities.js';

const Do = command();
const Ask = query();

class Read extends StreamQuery<any> {
  constructor(readonly items: () => AsyncIterable<any>) {
    super();
  }
}

@Injectable()
@QueryHandler(Read)
class ReadHandler {
  async *handle(read: Read) {
    yield* read.items();
  }
}

class ListNames extends Query<string[]> {}

@QueryHandler(ListNames)
@Cached({ ttl: 60_000, shared: true })
class ListNamesHandler {
  constructor(private readonly em: EntityManager) {}

  async handle() {
    return names(await this.em.find(Project, {}));
  }
}

const providers = [Do.Handler, Ask.Handler, ReadHandler, ListNamesHandler];
const names = (rows: any[]) => rows.map((row) => row.name).sort((a, b) => a.localeCompare(b));
const all = async (items: AsyncIterable<any>) => {
  const rows = [];
  for await (const item of items) rows.push(item);
  return rows;
};

let db: Database;
beforeAll(async () => void (db = await prepareDatabase(entities)));
afterAll(() => db.drop());

// The last two tasks and the last tag link point at the other tenant's rows.
beforeEach(() =>
  db.sql(`
    delete from task; delete from project; delete from tag; delete from document; delete from workspace;
    insert into project (id, tenant_id, name) values ('pa', 'a', 'A'), ('pb', 'b', 'B');
    insert into tag (id, tenant_id, name) values ('ga', 'a', 'A'), ('gb', 'b', 'B');
    insert into task (id, tenant_id, name, project_id)
      values ('ta', 'a', 'A', 'pa'), ('tb', 'b', 'B', 'pb'), ('tab', 'a', 'A', 'pb'), ('tba', 'b', 'B', 'pa');
    insert into project_tags (project_id, tag_id) values ('pa', 'ga'), ('pb', 'gb'), ('pa', 'gb')`),
);

const rowsOfB = () =>
  db.sql(`
    select to_json(p)::text from project p where tenant_id = 'b' union all
    select to_json(t)::text from task t where tenant_id = 'b' or project_id = 'pb' union all
    select to_json(l)::text from project_tags l where project_id = 'pb' or tag_id = 'gb' order by 1`);

type Use = (em: EntityManager) => Promise<any>;

/** Each gives tenant a's project names, or what stands beside it. */
const ormReads: [string, Use, unknown][] = [
  ['find', async (em) => names(await em.find(Project, {})), ['A']],
  ['count', (em) => em.count(Project), 1],
  ['countBy', (em) => em.countBy(Project, 'name'), { A: 1 }],
  [
    'a primary key',
    async (em) => [(await em.findOne(Project, 'pa'))?.name, await em.findOne(Project, 'pb')],
    ['A', null],
  ],
  [
    'a reference in the identity map',
    (em) => em.findOne(Project, em.getReference(Project, 'pb').id),
    null,
  ],
  ['a condition on a foreign relation', (em) => em.count(Task, { project: { name: 'B' } }), 0],
  [
    "MikroORM's result cache",
    async (em) => names(await em.find(Project, {}, { cache: 60_000 })),
    ['A'],
  ],
  ...(['joined', 'select-in', 'balanced'] as const).flatMap(
    (strategy): [string, Use, unknown][] => [
      [
        `populate of collections, ${strategy}`,
        async (em) => {
          const project = await em.findOneOrFail(Project, 'pa', {
            populate: ['tasks', 'tags'],
            strategy,
          });
          return names([...project.tasks, ...project.tags]);
        },
        ['A', 'A'],
      ],
      [
        `populate of a relation that points at a foreign row, ${strategy}`,
        async (em) =>
          (await em.find(Task, {}, { populate: ['project'], strategy })).flatMap(
            (task) => task.project?.name ?? [],
          ),
        ['A'],
      ],
    ],
  ),
];

const sqlReads: [string, Use, unknown][] = [
  ['the query builder', async (em) => names(await em.qb(Project).getResultList()), ['A']],
  ['a join in the query builder', (em) => em.qb(Task, 't').join('t.project', 'p').getCount(), 1],
  ['raw SQL', async (em) => names(await em.execute('select name from project')), ['A']],
  [
    'raw SQL that matches no row',
    (em) => em.execute("select name from project where id = 'none'"),
    [],
  ],
  [
    'raw SQL on the connection',
    async (em) => names(await em.getConnection().execute('select name from project')),
    ['A'],
  ],
  [
    'Kysely',
    async (em) => names(await em.getKysely<any>().selectFrom('project').select('name').execute()),
    ['A'],
  ],
  [
    'find with filters off',
    async (em) => names(await em.find(Project, {}, { filters: false })),
    ['A'],
  ],
  [
    'a fork with its own session',
    async (em) =>
      names(
        await em
          .fork({ session: { variables: { 'app.x': '1' } } })
          .execute('select name from project'),
      ),
    ['A'],
  ],
];

/** Each touches one row of tenant a's, and none of b's. */
const ormWrites: [string, Use][] = [
  ['nativeUpdate', (em) => em.nativeUpdate(Project, {}, { name: 'changed' })],
  ['nativeDelete', (em) => em.nativeDelete(Task, { id: ['ta', 'tb'] })],
];
const sqlWrites: [string, Use][] = [
  [
    'update in the query builder',
    async (em) => (await em.qb(Project).update({ name: 'changed' }).execute()).affectedRows,
  ],
  [
    'delete in raw SQL',
    async (em) =>
      (await em.execute("delete from task where id in ('ta', 'tb')", [], 'run')).affectedRows,
  ],
];

const ormRefusals: [string, Use][] = [
  ['create for another tenant', async (em) => em.create(Project, { name: 'x', tenantId: 'b' })],
  ['moving a row', async (em) => ((await em.findOneOrFail(Project, 'pa')).tenantId = 'b')],
  ['changing a foreign reference', async (em) => (em.getReference(Project, 'pb').name = 'x')],
  ['removing a foreign reference', async (em) => em.remove(em.getReference(Task, 'tb'))],
  ['insert', (em) => em.insert(Project, { id: 'x', name: 'x', tenantId: 'b' })],
  [
    'insert by column name',
    (em) => em.insert(Project, { id: 'x', name: 'x', tenant_id: 'b' } as any),
  ],
  [
    'insertMany',
    (em) =>
      em.insertMany(Project, [
        { id: 'x', name: 'x' },
        { id: 'y', name: 'y', tenantId: 'b' },
      ]),
  ],
  ['nativeUpdate of the tenant', (em) => em.nativeUpdate(Project, {}, { tenantId: 'b' })],
  ['upsert for another tenant', (em) => em.upsert(Project, { id: 'x', name: 'x', tenantId: 'b' })],
  ['upsert onto a foreign key value', (em) => em.upsert(Project, { id: 'pb', name: 'x' })],
  [
    'upsertMany onto a foreign key value',
    (em) =>
      em.upsertMany(Project, [
        { id: 'x', name: 'x' },
        { id: 'pb', name: 'x' },
      ]),
  ],
  ['a relation to a foreign row', async (em) => em.create(Task, { name: 'x', project: 'pb' })],
  ['a relation to a foreign row, natively', (em) => em.nativeUpdate(Task, 'ta', { project: 'pb' })],
  [
    'a foreign row in a collection',
    async (em) => em.create(Project, { name: 'x', tags: [em.getReference(Tag, 'gb')] }),
  ],
  [
    "a foreign row's collection",
    async (em) => em.merge(Project, { id: 'pb', tags: ['gb'] }).tags.removeAll(),
  ],
];
const sqlRefusals: [string, Use][] = [
  [
    'insert in the query builder',
    (em) => em.qb(Project).insert({ id: 'x', name: 'x', tenantId: 'b' }).execute(),
  ],
  [
    'insert in raw SQL',
    (em) => em.execute("insert into project (id, tenant_id, name) values ('x', 'b', 'x')"),
  ],
  ['moving a row in raw SQL', (em) => em.execute("update project set tenant_id = 'b'")],
];

describe.each([
  ['row level security', true],
  ['filters alone', false],
])('with %s', (_mode, rls) => {
  let app: App;
  let em: EntityManager;
  const as = <R>(id: string, fn: () => R, levels = {}) =>
    app.context.run({ tenant: { id, ...levels } }, fn);
  const send = (id: string, work: () => unknown, levels = {}): Promise<any> =>
    as(id, () => app.mediator.send(Do(work)), levels);
  const pick = <T>(orm: T[], sql: T[]) => (rls ? [...orm, ...sql] : orm);

  beforeAll(async () => {
    app = await startApp(db, {
      providers,
      imports: [QueryCacheModule.forRoot()],
      options: rls ? undefined : {},
    });
    em = app.em;
  });
  afterAll(() => app.close());

  it.each(pick(ormReads, sqlReads))(
    'reads only its own rows through %s, and none with no tenant',
    async (_name, use, expected) => {
      await send('b', () => use(em)).catch(() => {});
      for (const message of [Do, Ask]) {
        expect(await as('a', () => app.mediator.send(message(() => use(em))))).toEqual(expected);
        await expect(app.mediator.send(message(() => use(em)))).rejects.toThrow(MissingTenantError);
      }
    },
  );

  it.each(pick(ormWrites, sqlWrites))(
    'writes only its own rows through %s, and none with no tenant',
    async (_name, use) => {
      const before = await rowsOfB();
      await expect(app.mediator.send(Do(() => use(em)))).rejects.toThrow(MissingTenantError);
      expect(await send('a', () => use(em))).toBe(1);
      expect(await rowsOfB()).toEqual(before);
    },
  );

  it.each(pick(ormRefusals, sqlRefusals))('refuses %s, also with no tenant', async (_name, use) => {
    const before = await rowsOfB();
    await expect(send('a', () => use(em))).rejects.toThrow(CrossTenantWriteError);
    await expect(app.mediator.send(Do(() => use(em)))).rejects.toThrow(MissingTenantError);
    expect(await rowsOfB()).toEqual(before);
  });

  it('neither reads nor copies a foreign row through an ignored upsert or a clone', async () => {
    await expect(
      send('a', () => em.upsert(Project, { id: 'pb', name: 'x' }, { onConflictAction: 'ignore' })),
    ).rejects.toThrow(/upsert/);
    const id = randomUUID();
    await db.sql(`insert into workspace values ('${id}');
      insert into document (workspace_id, namespace_id, name) values ('${id}', 1, 'own'), ('${id}', 2, 'foreign')`);
    for (const name of ['own', 'foreign']) {
      await send(id, () => em.clone(Document, { name }, { namespaceId: 1 }), { namespaceId: '1' });
    }
    expect(names(await db.sql('select name from document where namespace_id = 1'))).toEqual([
      'own',
      'own',
    ]);
  });

  it('fills the tenant on every kind of insert, and lets it write its own rows', async () => {
    await send('a', async () => {
      expect(em.create(Project, { name: 'n1', tags: [em.getReference(Tag, 'ga')] }).tenantId).toBe(
        'a',
      );
      em.persist(Object.assign(new Project(), { name: 'n2' }));
      await em.insert(Project, { id: '3', name: 'n3' });
      await em.insert(Object.assign(new Project(), { name: 'n4' }));
      await em.insertMany(Project, [{ id: '5', name: 'n5' }]);
      await em.upsert(Project, { id: '6', name: 'old' });
      await em.upsert(Project, { id: '6', name: 'n6' });
      await em.upsertMany(Project, [
        { id: '7', name: 'n7' },
        { id: '8', name: 'n8' },
      ]);
      em.create(Task, { name: 'new', project: 'pa' });
      em.getReference(Project, 'pa').name = 'n9';
      em.remove(em.getReference(Task, 'ta'));
    });
    expect(names(await db.sql("select name from project where tenant_id = 'a'"))).toEqual(
      [1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => `n${n}`),
    );
    expect(names(await db.sql("select name from task where project_id = 'pa'"))).toEqual([
      'B',
      'new',
    ]);
  });

  it("does not serve one tenant from another's identity map", async () => {
    const find = () => em.findOne(Project, 'pa');
    const switching = async () => {
      const own = await find();
      expect(await find()).toBe(own);
      return [own?.name, await as('b', find), await as('b', () => app.mediator.send(Ask(find)))];
    };
    expect(await send('a', switching)).toEqual(['A', null, null]);
    expect(await as('a', () => app.mediator.send(Ask(switching)))).toEqual(['A', null, null]);
    expect(await as('a', switching)).toEqual(['A', null, null]);
    expect(await RequestContext.create(em, () => as('a', switching))).toEqual(['A', null, null]);
    await expect(
      send('a', () => find().then(() => app.context.run({ tenant: undefined }, find))),
    ).rejects.toThrow(MissingTenantError);
  });

  it("does not serve one tenant from another's cached reply, nor a caller with no tenant", async () => {
    const list = () => app.mediator.send(new ListNames());
    const both = () => Promise.all([as('a', list), as('b', list)]);
    expect(await both()).toEqual([['A'], ['B']]);
    await db.sql("update project set name = 'not cached'");
    expect(await both()).toEqual([['A'], ['B']]);
    await expect(list()).rejects.toThrow(MissingTenantError);
  });

  it('follows a tenant object that is changed and used again', async () => {
    const tenant = { id: 'a' };
    const list = () =>
      app.context.run({ tenant }, () =>
        app.mediator.send(Ask(async () => names(await em.find(Project, {})))),
      );
    expect(await list()).toEqual(['A']);
    tenant.id = 'b';
    expect(await list()).toEqual(['B']);
  });

  it('refuses a fork that was made for another tenant', async () => {
    const fork = as('a', () => em.fork());
    expect((await as('a', () => fork.findOne(Project, 'pa')))?.name).toBe('A');
    await expect(as('b', () => fork.findOne(Project, 'pa'))).rejects.toThrow(
      /made for another tenant/,
    );
  });

  it('streams only its own rows, whoever reads them, and none with no tenant', async () => {
    const read = new Read(() => em.stream(Project));
    const items = as('a', () => app.mediator.stream(read));
    expect(names(await as('b', () => all(items)))).toEqual(['A']);
    expect(names(await send('a', () => all(em.stream(Project))))).toEqual(['A']);
    await expect(all(app.mediator.stream(read))).rejects.toThrow(MissingTenantError);
  });

  it('keeps tenants apart inside one transaction, also when they run at once', async () => {
    const work = async () => {
      await Promise.all(
        ['a', 'b', 'c'].map((id) =>
          as(id, async () => {
            await em.insert(Tag, { id: `new-${id}`, name: id });
            expect(names(await em.find(Tag, { id: { $like: 'new-%' } }))).toEqual([id]);
          }),
        ),
      );
      await send('d', () => em.create(Tag, { name: 'd' }));
    };
    await expect(
      send('a', () => work().then(() => Promise.reject(new Error('undo')))),
    ).rejects.toThrow('undo');
    expect(await db.sql('select from tag')).toHaveLength(2);
    await send('a', work);
    expect(await db.sql('select from tag where name = tenant_id')).toHaveLength(4);
  });

  it('reaches all rows in acrossTenants, logs that, and is bound again inside and after', async () => {
    const scope = app.module.get(TenantScope);
    const log = jest.spyOn(Logger.prototype, 'log');
    const list = async () => names(await em.find(Project, {}));
    await send('a', async () => {
      em.create(Project, { name: 'A2' });
      await scope.acrossTenants(
        async () => {
          expect(await list()).toEqual(['A', 'A2', 'B']);
          expect(await em.execute('select from project')).toHaveLength(3);
          expect(await as('b', list)).toEqual(['B']);
          em.create(Project, { name: 'B2', tenantId: 'b' });
        },
        { reason: 'audit\nforged' },
      );
      expect(await list()).toEqual(['A', 'A2']);
      expect(await em.findOne(Project, 'pb')).toBeNull();
    });
    expect(await scope.acrossTenants(() => app.mediator.send(Ask(list)))).toEqual([
      'A',
      'A2',
      'B',
      'B2',
    ]);
    expect(log).toHaveBeenCalledWith(
      expect.stringContaining('"reason":"audit\\nforged","tenant":"a"'),
    );
    log.mockRestore();
    await expect(scope.acrossTenants(() => em.create(Project, { name: 'x' }))).rejects.toThrow(
      /has no tenantId/,
    );
  });

  it('binds a second level, and lifts only that one for WHOLE_TENANT', async () => {
    const [one, two] = [randomUUID(), randomUUID()];
    const add = (id: string, namespaceId: string, name: string) =>
      send(id, () => em.create(Document, { name }), { namespaceId });
    // The new workspaces are not committed yet when their documents refer to them.
    await app.mediator.send(
      Do(async () => {
        for (const id of [one, two]) em.create(Workspace, { id });
        await add(one, '1', 'one-1');
        await add(one, '2', 'one-2');
        await add(two, '1', 'two-1');
      }),
    );

    for (const list of pick<() => Promise<any[]>>(
      [() => em.find(Document, {})],
      [() => em.execute('select name from document')],
    )) {
      expect(names(await send(one, list, { namespaceId: '1' }))).toEqual(['one-1']);
      expect(names(await send(one, list, { namespaceId: WHOLE_TENANT }))).toEqual([
        'one-1',
        'one-2',
      ]);
      await expect(send(one, list)).rejects.toThrow(MissingTenantError);
      await expect(send(WHOLE_TENANT, list, { namespaceId: '1' })).rejects.toThrow();
    }
    await expect(
      send(one, () => em.nativeUpdate(Document, {}, { namespaceId: 2 }), { namespaceId: '1' }),
    ).rejects.toThrow(CrossTenantWriteError);
  });

  it("treats a tenant's id as text", async () => {
    const id = `a', true); select set_config('role', 'none', true); --?\\`;
    await send('a', () => send(id, () => em.create(Project, { name: 'odd' })));
    expect(names(await send(id, () => em.find(Project, {})))).toEqual(['odd']);
  });

  if (rls) {
    it('lets raw SQL store a foreign key to a foreign row, which reads still do not follow', async () => {
      await send('a', () => em.execute("update task set project_id = 'pb' where id = 'ta'"));
      expect(
        await send('a', () => em.execute('select from task join project p on p.id = project_id')),
      ).toEqual([]);
    });

    it('binds SQL outside a dispatch too', async () => {
      const list = () => em.execute('select name from project');
      expect(names(await as('a', list))).toEqual(['A']);
      await expect(list()).rejects.toThrow(MissingTenantError);
      await expect(RequestContext.create(em, list)).rejects.toThrow(MissingTenantError);
    });

    it('leaves the schema with nothing to migrate', async () => {
      expect(await app.orm.schema.getUpdateSchemaSQL({ wrap: false })).toBe('');
    });

    it('lets a stream query run other queries between two rows, and frees its connection on break', async () => {
      const read = new Read(async function* () {
        for await (const task of em.qb(Task).stream({ chunkSize: 1 }))
          yield `${task.name} of ${await em.count(Task)}`;
      });
      expect(await as('a', () => all(app.mediator.stream(read)))).toEqual(['A of 2', 'A of 2']);
      for await (const _ of as('a', () => app.mediator.stream(read))) break;
      const pool = await em.getConnection().getNativeClient();
      await new Promise(setImmediate);
      expect(pool.idleCount).toBe(pool.totalCount);
    });
  } else {
    it('does not bind the query builder or raw SQL', async () => {
      expect(await send('a', () => em.qb(Project).getCount())).toBe(2);
      expect(await send('a', () => em.execute('select from project'))).toHaveLength(2);
    });
  }
});
