import { jest } from '@jest/globals';
import KeyvPostgres from '@keyv/postgres';
import { Logger } from '@nestjs/common';
import Keyv from 'keyv';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  Notification,
  QueryHandler,
  RequirePermission,
} from 'nestjs-mediator';
import { Cached, type CacheStore, InvalidatesCache, QueryCacheModule } from 'nestjs-mediator/cache';
import pg from 'pg';
import { MemoryStore } from '../../libs/cache/src/store.js';
import { gate, problemsOf, start, until } from '../core/app.js';
import { createDatabase } from '../support/postgres.js';

class Read {
  constructor(readonly filter: Record<string, unknown> = { id: 1 }) {}
}
class Write {
  constructor(readonly id = 1) {}
}
class Written {}

let warn: any;
beforeEach(() => void (warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {})));
afterEach(() => void jest.restoreAllMocks());

async function setUp({
  cached = {},
  module = {},
  guard = (_: any) => {},
  data = { value: 0 },
} = {}) {
  const read = jest.fn<(context: MediatorContext) => unknown>(() => data.value);
  const afterCommit: unknown[] = [];
  @QueryHandler(Read)
  @Cached({
    ttl: 60_000,
    tags: ['all', (query: Read) => `item:${String(query.filter.id)}`],
    ...cached,
  })
  class ReadHandler {
    constructor(private readonly context: MediatorContext) {}
    handle = () => read(this.context);
  }
  guard(ReadHandler);
  @CommandHandler(Write)
  @InvalidatesCache((command: Write) => `item:${command.id}`)
  class WriteHandler {
    constructor(private readonly mediator: Mediator) {}
    async handle() {
      data.value++;
      await this.mediator.publish(new Written());
    }
  }
  @Notification(Written, { delivery: 'after-commit' })
  class Reader {
    constructor(
      private readonly mediator: Mediator,
      private readonly context: MediatorContext,
    ) {}
    async handle() {
      if (this.context.correlationId === 'look')
        afterCommit.push(await this.mediator.send(new Read()));
    }
  }
  const app = await start({
    options: { unseenTransactions: 'allow' },
    imports: [QueryCacheModule.forRootAsync({ useFactory: () => module })],
    providers: [ReadHandler, WriteHandler, Reader],
  });
  const as = (values: any, message: object = new Read()) =>
    app.context.run(values, () => app.mediator.send(message));
  return { ...app, read, data, as, afterCommit, ask: () => app.mediator.send(new Read()) };
}

describe('the key', () => {
  it('holds the payload, each level of the tenant, and the principal', async () => {
    const { as, read } = await setUp();
    const calls: [object, object?][] = [
      [{}],
      [{}, new Read({ id: '1' })],
      [{}, new Read({ id: 1, at: new Date(0) })],
      [{}, new Read({ id: 1, at: new Date(0).toISOString() })],
      [{}, new Read({ id: 1, orderBy: { id: 'asc', text: 'asc' } })],
      [{}, new Read({ id: 1, orderBy: { text: 'asc', id: 'asc' } })],
      [{}, new Read({ id: 1, orderBy: [new Map([['id', { a: 1, b: 1 }]])] })],
      [{}, new Read({ id: 1, orderBy: [new Map([['id', { b: 1, a: 1 }]])] })],
      [{ tenant: { id: 'a' } }],
      [{ tenant: { id: 'A' } }],
      [{ tenant: { id: 'b' } }],
      [{ tenant: { id: 'a', namespaceId: 'n' } }],
      [{ tenant: { id: 'a' }, principal: { id: 'ann' } }],
      [{ tenant: { id: 'a' }, principal: { id: 'bob' } }],
      [{ tenant: { id: 'a' }, principal: { id: 'bob', permissions: ['x'] } }],
    ];
    for (const [values, message] of [...calls, ...calls]) await as(values, message);
    await as({ tenant: { namespaceId: 'n', id: 'a' } });
    expect(read).toHaveBeenCalledTimes(calls.length);
  });

  it('leaves the principal out when shared, yet checks it on a hit', async () => {
    const { as, read } = await setUp({
      cached: { shared: true },
      guard: RequirePermission('read'),
    });
    for (const id of ['ann', 'bob']) await as({ principal: { id, permissions: ['read'] } });
    await expect(as({ principal: { id: 'eve' } })).rejects.toMatchObject({ code: 'FORBIDDEN' });
    expect(read).toHaveBeenCalledTimes(1);
  });

  it('holds the id of a tenant that has it as an accessor', async () => {
    const { as, read } = await setUp({ cached: { tags: [] } });
    for (const id of ['a', 'b', 'a']) await as({ tenant: Object.create({ id }) });
    expect(read).toHaveBeenCalledTimes(2);
  });

  it('holds a level that is a getter of the class of the tenant', async () => {
    class Place {
      readonly id = 'a';
      readonly #space: string;
      constructor(space: string) {
        this.#space = space;
      }
      get space() {
        return this.#space;
      }
    }
    const { as, read } = await setUp();
    for (const space of ['x', 'y', 'x']) await as({ tenant: new Place(space) });
    expect(read).toHaveBeenCalledTimes(2);
  });

  it('names the principal option for a principal with no id, unless it is shared', async () => {
    const principal = { userId: 'ann' };
    const { as, read } = await setUp();
    await expect(as({ principal })).rejects.toThrow(/@Cached on Read .* principal option/);
    expect(read).not.toHaveBeenCalled();
    expect(await (await setUp({ cached: { shared: true } })).as({ principal })).toBe(0);
  });
});

describe('a reply', () => {
  it('has the same types on a hit and a miss, and is a copy each time', async () => {
    class Money {
      constructor(readonly cents: bigint) {}
    }
    const reply = () => ({
      at: new Date(5),
      total: new Money(7n),
      tags: new Set(['a']),
      none: undefined,
    });
    const { ask, read } = await setUp();
    read.mockImplementation(reply);
    for (let round = 0; round < 3; round++) {
      const got: any = await ask();
      expect(got).toStrictEqual(reply());
      got.tags.add('changed');
    }
    expect(read).toHaveBeenCalledTimes(1);
  });

  it('is kept when undefined, but not when it failed or cannot be stored', async () => {
    const { ask, read } = await setUp();
    read.mockImplementationOnce(() => Promise.reject(new Error('once')));
    read.mockImplementationOnce(() => ({ run: Math.max }));
    read.mockImplementation(() => undefined);
    await expect(ask()).rejects.toThrow('once');
    expect([await ask(), await ask(), await ask()]).toEqual([
      { run: Math.max },
      undefined,
      undefined,
    ]);
    expect(read).toHaveBeenCalledTimes(3);
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining('Read ran uncached: its reply cannot be stored')],
    ]);
  });

  it('expires', async () => {
    const { ask, data } = await setUp({ cached: { ttl: 20, tags: () => ['a', 'b'] } });
    await ask();
    data.value = 1;
    await until(async () => (await ask()) === 1);
  });

  it('is computed once for concurrent misses', async () => {
    const { ask, read } = await setUp();
    read.mockImplementation(() => new Promise((resolve) => setImmediate(resolve, {})));
    const replies = await Promise.all(Array.from({ length: 20 }, ask));
    expect([read.mock.calls.length, new Set(replies).size]).toEqual([1, 20]);
  });

  it('still reaches a caller that waited on one who gave up', async () => {
    const { ask, mediator, read } = await setUp();
    const first = new AbortController();
    read.mockImplementationOnce(
      ({ signal }) => new Promise((_, reject) => (signal!.onabort = reject)),
    );
    const leader = mediator.send(new Read(), first).catch(() => 'gave up');
    await until(() => read.mock.calls.length === 1);
    const follower = ask();
    setImmediate(() => first.abort());
    expect(await Promise.all([leader, follower])).toEqual(['gave up', 0]);
  });

  it('is neither read nor stored inside a transaction', async () => {
    const { ask, context, data } = await setUp();
    data.value = 1;
    expect(await context.transact(ask)).toBe(1);
    data.value = 2;
    expect(await ask()).toBe(2);
    data.value = 3;
    expect(await context.transact(ask)).toBe(3);
  });
});

describe('invalidation', () => {
  it('reaches one tag, in all levels of one tenant', async () => {
    const { as } = await setUp();
    const [a, b] = [{ tenant: { id: 'a', namespaceId: 'n' } }, { tenant: { id: 'b' } }];
    const readAll = async () => [await as(a), await as(a, new Read({ id: 2 })), await as(b)];
    await readAll();
    await as({ tenant: { id: 'a' } }, new Write());
    expect(await readAll()).toEqual([1, 0, 0]);
  });

  it('reaches both spellings of a UUID, and one of any other id', async () => {
    const { as } = await setUp();
    const uuid = '0b7e6f1c-5a34-4d0e-9c2b-7f1a3e5d8c90';
    const readAll = () =>
      Promise.all([uuid, uuid.toUpperCase(), 'acme'].map((id) => as({ tenant: { id } })));
    await readAll();
    await as({ tenant: { id: uuid.toUpperCase() } }, new Write());
    await as({ tenant: { id: 'ACME' } }, new Write());
    expect(await readAll()).toEqual([2, 2, 0]);
  });

  it('follows a commit whose outcome is unknown, and again in case it lands late', async () => {
    const { ask, mediator, context, data } = await setUp();
    await ask();
    const lost = context.transact(async () => {
      await context.transact(() => mediator.send(new Write()));
      throw Object.assign(new Error('lost'), { code: 'COMMIT_UNKNOWN' });
    });
    await expect(lost).rejects.toThrow('lost');
    expect(await ask()).toBe(1);
    data.value = 2;
    await until(async () => (await ask()) === 2);
  });

  it('comes after the commit and before its subscribers, and not after a rollback', async () => {
    const { ask, mediator, context, afterCommit } = await setUp();
    await ask();
    const rolledBack = context.transact(() =>
      mediator.send(new Write()).then(() => Promise.reject(new Error('no'))),
    );
    await expect(rolledBack).rejects.toThrow('no');
    expect(await ask()).toBe(0);

    const [written, commit] = [gate(), gate()];
    const committed = context.run({ correlationId: 'look' }, () =>
      context.transact(() =>
        mediator
          .send(new Write())
          .then(written.open)
          .then(() => commit.opened),
      ),
    );
    await written.opened;
    expect(await ask()).toBe(0);
    commit.open();
    await committed;
    expect(afterCommit).toEqual([2]);
  });

  it('keeps a slow read that began before it from storing or sharing its reply', async () => {
    const store = new MemoryStore();
    const { ask, mediator, read } = await setUp({ module: { store } });
    const slow = gate<string>();
    read.mockImplementationOnce(() => slow.opened);
    const stale = ask();
    await until(() => read.mock.calls.length === 1);
    await mediator.send(new Write());
    expect(await ask()).toBe(1);
    const set = jest.spyOn(store, 'set');
    slow.open('stale');
    expect([await stale, await ask()]).toEqual(['stale', 1]);
    expect(set).not.toHaveBeenCalled();
  });
});

/** The store of docs/cache.md. */
async function poolStore(url: string) {
  const pool = new pg.Pool({ connectionString: url, max: 4 });
  pool.on('error', () => {});
  await pool.query(
    'create table cache_entry (key text primary key, value text not null, expires_at timestamptz not null)',
  );
  const store: CacheStore = {
    async get(key) {
      const sql = 'select value from cache_entry where key = $1 and expires_at > now()';
      return (await pool.query<{ value: string }>(sql, [key])).rows[0]?.value;
    },
    set: (key, value, ttl) =>
      pool.query(
        `insert into cache_entry values ($1, $2, now() + $3 * interval '1 millisecond')
         on conflict (key) do update set value = excluded.value, expires_at = excluded.expires_at`,
        [key, value, ttl],
      ),
  };
  return { store, close: () => pool.end() };
}

async function keyvStore(uri: string) {
  const store = new Keyv({ store: new KeyvPostgres({ uri, maxUses: 1 }) });
  await store.get('its table exists');
  return { store, close: () => store.disconnect() };
}

describe('a shared store', () => {
  it.each([
    ['a pg.Pool', poolStore],
    ['@keyv/postgres with maxUses: 1', keyvStore],
  ])('on %s joins two apps, and outlives its idle connections', async (_name, open) => {
    const { url, drop } = await createDatabase();
    const { store, close } = await open(url);
    const admin = new pg.Client({ connectionString: url });
    try {
      const [data, module] = [{ value: 0 }, { store, storeTimeout: 20_000 }];
      const [one, two] = [await setUp({ data, module }), await setUp({ data, module })];
      const runs = () => [one.read.mock.calls.length, two.read.mock.calls.length];
      await Promise.all(Array.from({ length: 20 }, one.ask));
      expect([await two.ask(), runs(), warn.mock.calls]).toEqual([0, [1, 0], []]);

      await admin.connect();
      const others =
        'from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';
      await admin.query(`select pg_terminate_backend(pid) ${others}`);
      await until(async () => (await admin.query(`select ${others}`)).rowCount === 0);
      await new Promise(setImmediate);

      await two.mediator.send(new Write());
      expect([await one.ask(), await two.ask(), runs()]).toEqual([1, 1, [2, 0]]);
    } finally {
      await admin.end();
      await close();
      await drop();
    }
  });

  it('gets a warning if it is @keyv/postgres with idle connections', async () => {
    const { url, drop } = await createDatabase();
    const store = new Keyv({ store: new KeyvPostgres(url) });
    await store.get('its table exists');
    await setUp({ module: { store } });
    await store.disconnect();
    await drop();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('maxUses: 1')]]);
  });
});

describe.each([
  ['rejects', () => Promise.reject(new Error('down'))],
  ['hangs', () => new Promise(() => {})],
])('a store that %s', (_, fail) => {
  it('fails nothing, and gets the invalidation that it missed', async () => {
    const map = new Map();
    let down = false;
    const flaky = Object.assign(Object.create(null), {
      get: (key: string) => (down ? fail() : map.get(key)),
      set: (key: string, value: string) => (down ? fail() : map.set(key, value)),
      delete: (key: string) => map.delete(key),
      clear: () => map.clear(),
    });
    const [data, module] = [{ value: 0 }, { store: new Keyv({ store: flaky }), storeTimeout: 50 }];
    const [one, two] = [await setUp({ data, module }), await setUp({ data, module })];
    expect(await one.ask()).toBe(0);
    down = true;
    await one.mediator.send(new Write());
    expect(await one.ask()).toBe(1);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('queries run uncached')]]);
    down = false;
    await until(async () => (await two.ask()) === 1);
  });
});

it('bounds the memory store, dropping what was used least recently', async () => {
  const store = new MemoryStore();
  for (let n = 0; n < 10_000; n++) await store.set(`k${n}`, 'v', 60_000);
  await store.get('k0');
  await store.set('one more', 'v', 60_000);
  expect([await store.get('k0'), await store.get('k1')]).toEqual(['v', undefined]);
  for (const key of ['a', 'b']) await store.set(key, 'x'.repeat(20 * 2 ** 20), 60_000);
  expect([await store.get('a'), (await store.get('b'))?.length]).toEqual([undefined, 20 * 2 ** 20]);
});

it('stops start-up for a cache that could not work', async () => {
  const cached = (decorate: any) => {
    @decorate(class Same {})
    @Cached({ ttl: 1 })
    class Handler {
      handle() {}
    }
    return Handler;
  };
  const imports = [QueryCacheModule.forRoot()];
  const problem = (text: string) => [expect.stringContaining(text)];
  expect(await problemsOf({ providers: [cached(QueryHandler)] })).toEqual(
    problem('Import QueryCacheModule'),
  );
  expect(await problemsOf({ imports, providers: [cached(CommandHandler)] })).toEqual(
    problem('only for queries'),
  );
  expect(
    await problemsOf({ imports, providers: [cached(QueryHandler), cached(QueryHandler)] }),
  ).toEqual(problem('both named Same'));
  expect(await problemsOf({ imports: [...imports, QueryCacheModule.forRoot()] })).toEqual(
    problem('set up twice'),
  );
  expect(() => Cached({ ttl: 0 })).toThrow('ttl 0');
  expect(() => InvalidatesCache('a', 7)).toThrow('but got 7');
  const missing = undefined;
  for (const decorate of [
    Cached(missing),
    Cached({ ttl: missing }),
    Cached({ ttl: 1, tags: [missing] }),
    InvalidatesCache(missing),
  ]) {
    expect(() => decorate(class Looped {})).toThrow(/on Looped .* circular import/);
  }
});
