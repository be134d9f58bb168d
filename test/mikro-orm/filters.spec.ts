import { randomUUID } from 'node:crypto';
import { type EntityManager, LockMode } from '@mikro-orm/postgresql';
import { MissingTenantError } from 'nestjs-mediator';
import { CrossTenantWriteError, TenantScope, tenantRoleSql } from 'nestjs-mediator/mikro-orm';
import { type App, command, type Database, prepareDatabase, startApp } from './app.js';
import {
  Board,
  code,
  entities,
  Folder,
  Guest,
  Invoice,
  Note,
  Pin,
  QuoteBlock,
  Seat,
  Setting,
  TextBlock,
  User,
} from './shared-entities.js';

const Do = command();
const ids = (rows: Iterable<any>) => [...rows].map((row): string => row.id).sort();
const column = async (sql: string) => (await db.sql(sql)).map((row) => Object.values(row)[0]);

let db: Database;
beforeAll(async () => {
  db = await prepareDatabase(entities);
  for (const sql of tenantRoleSql({ role: db.role, schemas: ['billing'] })) await db.sql(sql);
});
afterAll(() => db.drop());

// Ann works in both tenants, and Bob only in b.
beforeEach(() =>
  db.sql(`
    delete from guest; delete from seat;
    delete from billing.invoice; delete from block; delete from pin; delete from recent; delete from note;
    delete from folder; delete from person; delete from setting; delete from board;
    insert into person (id, name) values ('ann', ''), ('bob', '');
    insert into note (id, tenant_id, name, author_id, reviewer_id) values
      ('a1', 'a', 'mine', 'ann', 'ann'), ('a2', 'a', 'mine', null, null),
      ('b1', 'b', 'secret', 'ann', 'ann'), ('b2', 'b', 'secret', 'bob', null);
    insert into folder (id, tenant_id, name) values ('fa', 'a', 'mine'), ('fb', 'b', 'secret');
    insert into person_starred (user_id, note_id) values ('ann', 'a1'), ('ann', 'b1'), ('bob', 'b2');
    insert into note_watchers (user_id, note_id) values ('ann', 'a1'), ('ann', 'b1');
    insert into recent (user_id, item_type, item_id) values ('ann', 'note', 'a1'), ('ann', 'note', 'b1'), ('ann', 'folder', 'fb');
    insert into pin (id, note_id) values ('pa', 'a1'), ('pb', 'b1')`),
);

const rowsOfB = () =>
  column(`
    select to_json(n)::text from note n where tenant_id = 'b' union all
    select to_json(l)::text from person_starred l where note_id like 'b%' union all
    select to_json(l)::text from note_watchers l where note_id like 'b%' union all
    select to_json(l)::text from recent l where item_id in ('b1', 'b2', 'fb') union all
    select to_json(p)::text from pin p where to_json(p)::text ~ '"(b1|b2|fb)"' union all
    select to_json(k)::text from block k where note_id like 'b%' order by 1`);

type Use = (em: EntityManager) => Promise<any>;
const ann = (em: EntityManager) => em.findOneOrFail(User, 'ann');
const secret = { name: 'secret' };

const users =
  (where: any, options?: any): Use =>
  async (em) =>
    ids(await em.find(User, where, options));

/** What tenant a reads. Each would give something else if it saw a row of b's. */
const reads: [string, Use, unknown][] = [
  ...['notes', 'starred', 'watching'].flatMap((name): [string, Use, unknown][] => [
    [`$some of ${name}`, users({ [name]: { $some: secret } }), []],
    [`an empty $some of ${name}`, users({ [name]: { $some: {} } }), ['ann']],
    [`$none of ${name}`, users({ [name]: { $none: secret } }), ['ann', 'bob']],
    [`$every of ${name}`, users({ [name]: { $every: { name: 'mine' } } }), ['ann', 'bob']],
    [`$size of ${name}`, users({ id: 'ann', [name]: { $size: 1 } }), ['ann']],
    [`$all of ${name}`, users({ [name]: { $all: ['a1', 'b1'] } }), []],
    [`a key in ${name}`, users({ [name]: 'b1' }), []],
    [`its own key in ${name}`, users({ [name]: 'a1' }), ['ann']],
    [`a condition on ${name}`, users({ [name]: secret }), []],
    ...(['joined', 'select-in'] as const).flatMap((strategy) =>
      [name, `${name}:ref`].map((hint): [string, Use, unknown] => [
        `populate of ${hint}, ${strategy}`,
        async (em) => {
          const options: any = { populate: [hint], strategy, limit: 1 };
          const [user]: any[] = await em.find(User, { id: 'ann' }, options);
          return ids(user[name]);
        },
        ['a1'],
      ]),
    ),
  ]),
  ['$some under $not', users({ $not: { notes: { $some: secret } } }), ['ann', 'bob']],
  ['$some under $or', users({ $or: [{ id: 'x' }, { notes: { $some: secret } }] }), []],
  ['a page', users({ notes: { $some: {} } }, { limit: 5, populate: ['notes'] }), ['ann']],
  ['unionWhere', users({}, { unionWhere: [{ notes: { $some: secret } }, { id: 'x' }] }), []],
  [
    '$some behind a relation',
    (em) => em.count(Note, { author: { starred: { $some: secret } } }),
    0,
  ],
  ['count', (em) => em.count(User, { notes: { $some: secret } }), 0],
  [
    'countBy',
    (em) => em.countBy(User, 'id', { where: { notes: { name: { $ne: '' } } } }),
    { ann: 1 },
  ],
  [
    'a stream',
    async (em) => {
      const found = [];
      for await (const user of em.stream(User, { where: { notes: secret } })) found.push(user);
      return found;
    },
    [],
  ],
  [
    'an order by a relation',
    async (em) =>
      (await em.find(User, {}, { orderBy: { notes: { id: 'desc nulls last' } } }))[0]?.id,
    'ann',
  ],
  [
    'a relation of a global entity',
    async (em) =>
      (await em.find(Pin, {}, { populate: ['note'], strategy: 'joined' })).flatMap(
        (pin) => pin.note?.name ?? [],
      ),
    ['mine'],
  ],
  ['matching', async (em) => ids(await (await ann(em)).starred.matching({})), ['a1']],
  ['loadCount', async (em) => (await ann(em)).watching.loadCount(), 1],
  ['the condition of an update', (em) => em.nativeUpdate(User, { notes: secret }, secret), 0],
  ['the condition of a delete', (em) => em.nativeDelete(Pin, { note: secret }), 0],
];

const starred = "select note_id from person_starred where note_id like 'a%' order by 1";

/** Each changes a collection of Ann's that is not loaded. The query shows what is left of tenant a's. */
const changes: [string, Use, string, unknown[]][] = [
  ['assign', async (em) => em.assign(await ann(em), { starred: ['a2'] }), starred, ['a2']],
  ['removeAll of links', async (em) => (await ann(em)).starred.removeAll(), starred, []],
  [
    'set',
    async (em) => (await ann(em)).starred.set(['a1', 'a2'].map((id) => em.getReference(Note, id))),
    starred,
    ['a1', 'a2'],
  ],
  ['nativeUpdate', (em) => em.nativeUpdate(User, 'ann', { starred: ['a2'] }), starred, ['a2']],
  [
    'removeAll on the inverse side',
    async (em) => (await ann(em)).watching.removeAll(),
    "select note_id from note_watchers where note_id like 'a%'",
    [],
  ],
  [
    'removeAll of polymorphic links',
    async (em) => (await ann(em)).recent.removeAll(),
    "select item_id from recent where item_id like 'a%'",
    [],
  ],
  [
    'removeAll with orphan removal',
    async (em) => (await ann(em)).notes.removeAll(),
    "select id from note where tenant_id = 'a'",
    ['a2'],
  ],
  [
    'removeAll that clears a foreign key',
    async (em) => (await ann(em)).reviews.removeAll(),
    "select id from note where tenant_id = 'a' and reviewer_id is not null",
    [],
  ],
];

const forged = (id: string) => ({ id, tenantId: 'a', name: 'x' });

/** Each takes a note's id: it is stored for tenant a's own, and refused for b's. */
const writes: [string, (em: EntityManager, id: string) => Promise<any>][] = [
  ['a change after merge', async (em, id) => (em.merge(Note, forged(id)).name = 'changed')],
  [
    'a change after merge with no tenant',
    async (em, id) => (em.merge(Note, { id, name: 'x' }).name = 'y'),
  ],
  ['a removal after merge', async (em, id) => em.remove(em.merge(Note, forged(id)))],
  [
    'a change after merge of an instance',
    async (em, id) => (em.merge(Object.assign(new Note(), forged(id))).name = 'changed'),
  ],
  [
    'a change of a nested merged entity',
    async (em, id) => (em.merge(Pin, { id: 'pa', note: forged(id) }).note!.name = 'changed'),
  ],
  [
    'a change after create with managed',
    async (em, id) => (em.create(Note, forged(id), { managed: true }).name = 'changed'),
  ],
  [
    'a relation to a merged row',
    async (em, id) => em.create(Pin, { note: em.merge(Note, forged(id)) }),
  ],
  ['a relation from a global entity', async (em, note) => em.create(Pin, { note })],
  ['the same by insert', (em, note) => em.insert(Pin, { id: 'x', note })],
  ['the same by column name', (em, id) => em.insert(Pin, { id: 'x', note_id: id } as any)],
  ['the same by nativeUpdate', (em, note) => em.nativeUpdate(Pin, 'pa', { note })],
  ['the same by upsert', (em, note) => em.upsert(Pin, { id: 'pa', note })],
  ['a polymorphic relation', async (em, id) => em.create(Pin, { item: em.getReference(Note, id) })],
  [
    'a polymorphic collection',
    async (em, id) => (await em.findOneOrFail(User, 'bob')).recent.add(em.getReference(Note, id)),
  ],
  ['a relation in an embeddable', async (em, note) => em.create(Pin, { shortcut: { note } })],
  ['the same by insert', (em, note) => em.insert(Pin, { id: 'x', shortcut: { note } })],
  ['a relation in a JSON embeddable', async (em, note) => em.create(Pin, { json: { note } })],
  [
    'a relation in an array of embeddables',
    async (em, note) => em.create(Pin, { list: [{ note: 'a1' }, { note }] }),
  ],
  ['the same by nativeUpdate', (em, note) => em.nativeUpdate(Pin, 'pa', { list: [{ note }] })],
  [
    'a relation from a subclass that is inserted after a sibling',
    async (em, note) => [
      em.create(TextBlock, { name: 'x' }),
      em.create(QuoteBlock, { name: 'x', note }),
    ],
  ],
  [
    'a relation from a subclass that is updated after a sibling',
    async (em, id) => {
      const text = em.create(TextBlock, { name: 'x' });
      const quote = em.create(QuoteBlock, { name: 'x' });
      await em.flush();
      text.name = 'y';
      quote.note = em.getReference(Note, id);
    },
  ],
  [
    'a collection of an entity in another schema',
    async (em, id) => em.create(Invoice, { name: 'x', folder: 'fa', notes: [id] }),
  ],
];

describe.each([
  ['row level security', true, {}],
  ['filters alone', false, {}],
  [
    'filters alone, and none on relations',
    false,
    { filtersOnRelations: false, autoJoinRefsForFilters: false },
  ],
])('with %s', (_mode, rls, orm) => {
  let app: App;
  let em: EntityManager;
  const log: string[] = [];
  const send = (id: string, work: (em: EntityManager) => unknown, levels = {}): Promise<any> =>
    app.context.run({ tenant: { id, ...levels } }, () => app.mediator.send(Do(() => work(em))));

  beforeAll(async () => {
    app = await startApp(db, {
      providers: [Do.Handler],
      options: rls ? undefined : {},
      orm: {
        ...orm,
        debug: ['query', 'query-params'],
        colors: false,
        logger: (line) => log.push(line),
      },
    });
    em = app.em;
  });
  afterAll(() => app.close());

  it.each(reads)('sees only its own rows through %s', async (_name, use, expected) => {
    expect(await send('a', use)).toEqual(expected);
  });

  it.each(changes)("leaves another tenant's rows alone in %s", async (_name, use, sql, left) => {
    const before = await rowsOfB();
    await expect(app.mediator.send(Do(() => use(em)))).rejects.toThrow(MissingTenantError);
    await send('a', use);
    expect([await column(sql), await rowsOfB()]).toEqual([left, before]);
  });

  it.each(writes)('refuses %s for a foreign row, and not for its own', async (_name, use) => {
    const before = await rowsOfB();
    await expect(send('a', () => use(em, 'b2'))).rejects.toThrow(CrossTenantWriteError);
    await send('a', () => use(em, 'a2'));
    expect(await rowsOfB()).toEqual(before);
  });

  it('needs a tenant for a subquery, and none for a global entity alone', async () => {
    const bare = (use: Use) => app.mediator.send(Do(() => use(em)));
    await expect(bare(users({ notes: { $some: {} } }))).rejects.toThrow(MissingTenantError);
    await bare(async () => [em.create(Pin, {}), ((await ann(em)).name = 'Ann')]);
    expect(await bare(users({ name: 'Ann' }))).toEqual(['ann']);
  });

  it('reaches every link across tenants', async () => {
    await app.module.get(TenantScope).acrossTenants(async () => {
      expect(await users({ notes: { $some: secret } })(em)).toEqual(['ann', 'bob']);
      (await ann(em)).starred.removeAll();
    });
    expect(await column('select note_id from person_starred')).toEqual(['b2']);
  });

  it.each([
    ['one update', async (note: Note) => (note.name = 'changed'), 1],
    ['a batch of updates', async (note: Note) => (note.name = 'changed'), 2],
    ['a delete', async (note: Note) => em.remove(note), 2],
  ])('has the tenant in the WHERE of %s, with no query before it', async (_name, change, limit) => {
    await send('a', async () => {
      const notes = await em.find(Note, {}, { orderBy: { id: 'asc' }, limit });
      await db.sql("update note set tenant_id = 'b' where id = 'a1'");
      for (const note of notes) await change(note);
      log.length = 0;
    });
    expect(log.filter((line) => line.includes('"note"'))).toEqual([
      expect.stringMatching(/(update|delete from) .* where .*"tenant_id" = 'a'/),
    ]);
    expect(await column("select id from note where name = 'mine' order by 1")).toEqual(
      ['a1', 'a2'].slice(0, 3 - limit),
    );
  });

  it('locks no foreign row', () =>
    send('a', async () => {
      await em.lock(em.getReference(Note, 'b1'), LockMode.PESSIMISTIC_WRITE);
      expect(await column("select id from note where id = 'b1' for update nowait")).toEqual(['b1']);
    }));

  it("keeps tenants apart in MikroORM's result cache, and clears a name for all", async () => {
    const cache: [string, number] = [randomUUID(), 60_000];
    const uses: Use[] = [
      async () => (await em.find(Note, {}, { cache })).map(({ name }) => name)[0],
      users({ notes: { $some: secret } }, { cache: 60_000 }),
    ];
    const read = async () => {
      const replies = [];
      for (const use of uses) for (const id of ['b', 'a']) replies.push(await send(id, use));
      return replies;
    };
    expect(await read()).toEqual(['secret', 'mine', ['ann', 'bob'], []]);
    await db.sql("update note set name = 'new ' || tenant_id");
    expect(await read()).toEqual(['secret', 'mine', ['ann', 'bob'], []]);
    await send('c', () => em.clearCache(cache[0]));
    expect(await read()).toEqual(['new b', 'new a', ['ann', 'bob'], []]);
  });

  it('follows a relation into another schema', async () => {
    const create = (folder: string) =>
      send('a', () => em.create(Invoice, { id: 'i', name: 'x', folder, notes: ['a1'] }));
    await expect(create('fb')).rejects.toThrow(CrossTenantWriteError);
    await create('fa');
    await send('a', async () => {
      em.getReference(Invoice, 'i').name = 'paid';
      em.assign(em.getReference(Invoice, 'i'), { notes: ['a2'] });
    });
    for (const strategy of ['joined', 'select-in'] as const) {
      const read = async () => {
        const where = { folder: { name: 'mine' }, notes: { $some: {} } };
        const found = await em.findOneOrFail(Invoice, where, {
          populate: ['folder', 'notes'],
          strategy,
        });
        return [found.name, found.folder.name, ids(found.notes)];
      };
      expect(await send('a', read)).toEqual(['paid', 'mine', ['a2']]);
    }
    expect(await send('a', () => em.findAndCount(Invoice, {}))).toMatchObject([[{ id: 'i' }], 1]);
  });

  it.each<[string, (data: any) => Promise<any>]>([
    ['its unique key', (data) => em.upsert(Setting, data)],
    [
      'onConflictFields',
      (data) => em.upsert(Setting, data, { onConflictFields: ['key', 'workspace'] }),
    ],
    ['an instance', (data) => em.upsert(Object.assign(new Setting(), data))],
    ['upsertMany', async (data) => (await em.upsertMany(Setting, [data]))[0]],
    [
      'upsertMany with onConflictFields',
      async (data) =>
        (await em.upsertMany(Setting, [data], { onConflictFields: ['workspace', 'key'] }))[0],
    ],
  ])('upserts a key that another tenant uses too, by %s', async (_name, upsert) => {
    const [one, two] = [randomUUID(), randomUUID()];
    await db.sql(`insert into workspace values ('${one}'), ('${two}')`);
    const set = (id: string, value: string) => send(id, () => upsert({ key: 'theme', value }));
    const [first, other, again] = [await set(one, '1'), await set(two, '2'), await set(one, '3')];
    expect([again.id, again.workspace.id, other.workspace.id]).toEqual([first.id, one, two]);
    expect(await column('select value from setting order by id')).toEqual(['3', '2']);
    const ignored = await send(two, () =>
      em.upsert(Setting, { key: 'theme', value: '4' }, { onConflictAction: 'ignore' }),
    );
    expect(ignored.value).toBe('2');
  });

  it('guards composite keys, custom types and versions', async () => {
    const seat = (number: number) => em.getReference(Seat, ['h', number] as any);
    const guest = () => em.findOneOrFail(Guest, 'g');
    await db.sql(`
      insert into seat (hall, number, tenant_id, code) values ('h', 1, 1, 'c1'), ('h', 2, 1, 'c2'), ('h', 3, 2, 'c3');
      insert into guest (id) values ('g');
      insert into guest_liked (guest_id, seat_hall, seat_number) values ('g', 'h', 1), ('g', 'h', 3)`);
    const foreign: Use[] = [
      async () => ((await guest()).seat = seat(3)),
      async () => (await guest()).liked.add(seat(3)),
      async () => em.remove(seat(3)),
      () => em.upsert(Seat, { hall: 'h', number: 3, code: code('x') }),
      () => em.upsertMany(Seat, [{ hall: 'h', number: 3, code: code('x') }]),
      () =>
        em.upsert(Seat, { hall: 'h', number: 4, code: code('c3') }, { onConflictFields: ['code'] }),
    ];
    for (const use of foreign) await expect(send('1', use)).rejects.toThrow(CrossTenantWriteError);

    await send('1', async () =>
      Object.assign(await guest(), { seat: seat(2) }).liked.set([seat(2)]),
    );
    await send('1', async () => {
      for (const each of await em.findAll(Seat)) each.code = code(`new${each.number}`);
    });
    await send('1', () => em.upsert(Seat, { hall: 'h', number: 1, code: code('newer') }));
    expect(await column('select seat_number from guest_liked order by 1')).toEqual([2, 3]);
    expect(await column('select code from seat order by number')).toEqual(['newer', 'new2', 'c3']);
  });

  it('takes a UUID in either case for a uuid column, and as it is for a text column', async () => {
    const [id, teamId] = [randomUUID(), randomUUID()];
    const upper = id.toUpperCase();
    await send(upper, () => em.create(Board, { name: 'one' }), { teamId });
    await send(id, () => em.create(Board, { name: 'two', tenantId: upper }), { teamId });
    const rename = async () => {
      for (const board of await em.findAll(Board)) board.name += '!';
    };
    await send(upper, rename, { teamId });
    await send(upper.replaceAll('-', ''), rename, { teamId });
    expect(await column('select name from board order by id')).toEqual(['one!!', 'two!!']);

    await db.sql(`insert into folder (id, tenant_id, name) values ('old', '${upper}', 'x')`);
    expect(await send(upper, async () => ids(await em.findAll(Folder)))).toEqual(['old']);
    expect(await send('A', () => em.count(Folder))).toBe(0);
  });

  it('leaves an index and the policies as they are declared', async () => {
    expect(await app.orm.schema.getUpdateSchemaSQL({ wrap: false })).toBe('');
  });

  if (!rls) {
    it.each(['joined', 'select-in'] as const)(
      'leaves a relation with filters off open, %s',
      async (strategy) => {
        await db.sql(`insert into guest (id) values ('g');
          insert into guest_anywhere (guest_id, folder_id) values ('g', 'fa'), ('g', 'fb')`);
        const read = () => em.findOneOrFail(Guest, 'g', { populate: ['anywhere'], strategy });
        expect(ids((await send('1', read)).anywhere)).toEqual(['fa', 'fb']);
      },
    );

    it('leaves a call with filters off open, also with no tenant', async () => {
      const use = async () => {
        const where = { notes: { $some: secret } };
        const found = await em.find(User, where, { filters: false, populate: ['starred'] });
        return [
          found.flatMap((user) => ids(user.starred)).sort(),
          await em.count(User, where, { filters: { tenant_scope: false } }),
          await em.countBy(Note, 'tenantId', { filters: false }),
          ids(await found.find(({ id }) => id === 'bob')!.starred.matching({ filters: false })),
          await em.nativeDelete(Folder, 'none', { filters: false }),
        ];
      };
      const all = [['a1', 'b1', 'b2'], 2, { a: 2, b: 2 }, ['b2'], 0];
      expect([await send('a', use), await app.mediator.send(Do(use))]).toEqual([all, all]);
    });
  }
});
