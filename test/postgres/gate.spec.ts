import { once } from 'node:events';
import { Injectable } from '@nestjs/common';
import { MediatorTimeoutError, MissingTenantError, type Next, Timeout } from 'nestjs-mediator';
import {
  CommitUnknownError,
  InTransaction,
  RollbackOnlyError,
  TenantScope,
  TransactionClosedError,
  WithoutTransaction,
} from 'nestjs-mediator/postgres';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { command, event, gate, query, until } from '../mikro-orm/app.js';
import { countingProxy } from '../support/proxy.js';
import { type NotesDatabase, prepareNotes, startOnPool } from './plain-app.js';

const Do = command();
const Ask = query();
const Savepoint = command(InTransaction({ propagation: 'savepoint' }));
const Apart = command(InTransaction({ propagation: 'new' }));
const Limited = command(Timeout(300));
const LimitedAsk = query(Timeout(300));
const LimitedBare = command(Timeout(300), WithoutTransaction());
const Committed = event({ delivery: 'after-commit' });
const providers = [Do, Ask, Savepoint, Apart, Limited, LimitedAsk, LimitedBare, Committed].map(
  ({ Handler }) => Handler,
);

let db: NotesDatabase;
let proxy: Awaited<ReturnType<typeof countingProxy>>;
let pool: pg.Pool;
let app: Awaited<ReturnType<typeof startOnPool>>;

const as = <T>(id: string, work: () => T) => app.context.run({ tenant: { id } }, work);
const send = (message: object): Promise<any> => as('a', () => app.mediator.send(message));
const write = (text: string, on: pg.Pool | pg.PoolClient = pool) =>
  on.query('insert into note (text) values ($1)', [text]);
const fail = () => Promise.reject(new Error('failed'));
const stored = async () =>
  (await db.sql('select text from note order by text')).map((row) => row.text);
const busy = () =>
  db.sql(
    `select pid from pg_stat_activity where datname = current_database()
     and pid <> pg_backend_pid() and backend_type = 'client backend' and state <> 'idle'`,
  );
const quiet = () => until(async () => (await busy()).length === 0);

async function withClient<T>(work: (client: pg.PoolClient) => Promise<T>) {
  const client = await pool.connect();
  try {
    return await work(client);
  } finally {
    client.release();
  }
}

function useApp(config: pg.PoolConfig = {}, mediator = {}) {
  beforeAll(async () => {
    pool = new pg.Pool({ connectionString: proxy.url, ...config });
    app = await startOnPool({ pool, rowLevelSecurity: { role: db.role } }, { providers, mediator });
  });
  afterEach(() => until(() => pool.idleCount === pool.totalCount));
  afterAll(async () => {
    await app.module.close();
    await pool.end();
  });
}

beforeAll(async () => {
  db = await prepareNotes();
  proxy = await countingProxy(db.url);
});
afterAll(async () => {
  proxy.close();
  await db.drop();
});
beforeEach(() => db.sql('delete from note'));

describe('round trips', () => {
  useApp({ max: 1 });

  const count = async (message: object) => {
    const before = proxy.counts.roundTrips;
    await send(message);
    return proxy.counts.roundTrips - before;
  };

  it.each([
    ['without parameters', () => pool.query('select * from note')],
    ['with parameters', () => pool.query('select * from note where text = $1', ['x'])],
    ['with a name', () => pool.query({ name: 'all', text: 'select * from note' })],
  ])('are one for a read, and one more than its statements for a command, %s', async (_, read) => {
    expect(await count(Ask(read))).toBe(1);
    expect(await count(Do(read))).toBe(2);
    expect(
      await count(
        Do(() =>
          read()
            .then(read)
            .then(() => as('b', read)),
        ),
      ),
    ).toBe(4);
  });

  it('are none for a command with no statement, which takes no connection', async () => {
    await withClient(async () => expect(await count(Do(() => {}))).toBe(0));
  });
});

describe.each([{}, { pipeline: true }])('a statement on a pool with %j', (config) => {
  useApp({ max: 1, ...config });

  const who = "select current_user as role, current_setting('mikro.tenant_rows.id', true) as id";

  it("keeps any text as the tenant's id, and leaves nothing on the connection", async () => {
    const id = "a'; reset role; -- \\' $1 ? é";
    for (const statement of [{ text: who }, { text: `${who} where $1`, values: [true] }]) {
      const read = async () => (await pool.query(statement)).rows;
      expect(await as(id, read)).toEqual([{ role: db.role, id }]);
      expect(await as(id, () => app.mediator.send(Do(read)))).toEqual([{ role: db.role, id }]);
    }
    const after = await app.module.get(TenantScope).acrossTenants(() => pool.query(who));
    expect(after.rows).toEqual([{ role: new URL(db.url).username, id: '' }]);
  });

  it('gives the results, the error positions and the callbacks of pg', async () => {
    const several: any = await as('a', () => pool.query('select 1 as n; select 2 as n'));
    expect(several.map(({ rows }: any) => rows)).toEqual([[{ n: 1 }], [{ n: 2 }]]);
    await expect(as('a', () => pool.query('select nothing'))).rejects.toMatchObject({
      position: '8',
    });
    const tenants = ['a', 'b'].map((id) =>
      as(id, () => new Promise((done) => pool.query('select 1', () => done(app.context.tenant)))),
    );
    expect(await Promise.all(tenants)).toEqual([{ id: 'a' }, { id: 'b' }]);
  });

  it('can use a name again after its statement did not parse', async () => {
    await withClient(async (client) => {
      const run = (text: string) => as('a', () => client.query({ name: 'retried', text }));
      await expect(run('selec 1')).rejects.toMatchObject({ code: '42601' });
      expect((await run('select 1 as n')).rows).toEqual([{ n: 1 }]);
      expect((await run('select 1 as n')).rows).toEqual([{ n: 1 }]);
    });
  });

  it.each([
    'commit; select * from note',
    'begin; commit; select * from note',
    'reset role; select * from note',
  ])('stays in its tenant in the script %j', async (script) => {
    await as('b', () => write('of b'));
    const results: any = await as('a', () => pool.query(script));
    expect(results.at(-1).rows).toEqual([]);
    await expect(pool.query(script)).rejects.toThrow(MissingTenantError);
  });

  it("cannot end a command's transaction, or leave its role", async () => {
    await as('b', () => write('of b'));
    const ending = Do(() => write('lost').then(() => pool.query('commit').catch(() => {})));
    await expect(send(ending)).rejects.toThrow(RollbackOnlyError);
    const read = Do(() => pool.query('reset role').then(() => pool.query('select * from note')));
    expect([(await send(read)).rows, await stored()]).toEqual([[], ['of b']]);
  });
});

describe('savepoints', () => {
  useApp({ max: 1 });

  it("keep their caller's writes beside them when one fails", async () => {
    const branch = async (name: string, end: () => unknown) => {
      await send(Savepoint(() => write(`${name} inside`).then(end))).catch(() => {});
      await write(`${name} after`);
    };
    const slowly = () => db.sql('select 1').then(fail);
    await send(Do(() => Promise.allSettled([branch('1', () => {}), branch('2', slowly)])));
    expect(await stored()).toEqual(['1 after', '1 inside', '2 after']);
  });

  it('let their caller go on after a syntax error in their first statement', async () => {
    await send(Do(() => send(Savepoint(() => pool.query('selec'))).catch(() => write('kept'))));
    expect(await stored()).toEqual(['kept']);
  });

  it("fail the command when their rollback takes somebody else's write along", async () => {
    const [inside, written] = [gate(), gate()];
    const outcome = send(
      Do(async () => {
        const beside = inside.opened.then(() => write('beside')).then(() => written.open());
        const waiting = async () => (
          await write('inside'),
          inside.open(),
          written.opened.then(fail)
        );
        await Promise.allSettled([send(Savepoint(waiting)), beside]);
      }),
    );
    await expect(outcome).rejects.toThrow(RollbackOnlyError);
    expect(await stored()).toEqual([]);
  });

  it('that the app names undo a failure, a change of tenant and after-commit work', async () => {
    let fired = false;
    await send(
      Do(async () => {
        await pool.query('savepoint mine');
        await app.mediator.publish(Committed(() => (fired = true)));
        await as('b', () => write('lost').then(() => write('lost'))).catch(() => {});
        await as('b', () => pool.query('rollback to mine'));
        await as('b', () => write('kept'));
      }),
    );
    expect([fired, await db.sql('select * from note')]).toEqual([
      false,
      [{ tenant_id: 'b', text: 'kept' }],
    ]);
  });
});

describe('a client', () => {
  useApp({ max: 2 });

  it('gets the transaction and tenant of each statement, whenever it was taken', async () => {
    await withClient(async (client) => {
      await expect(send(Do(() => write('lost', client).then(fail)))).rejects.toThrow('failed');
      await as('b', () => write('kept', client));
    });
    expect(await db.sql('select * from note')).toEqual([{ tenant_id: 'b', text: 'kept' }]);
  });

  it('keeps one session outside a transaction, and hears its notifications', async () => {
    await withClient(async (client) => {
      await client.query('listen news');
      const [[heard]] = await Promise.all([
        once(client, 'notification'),
        db.sql("notify news, 'hi'"),
      ]);
      expect(heard.payload).toBe('hi');
      await client.query('unlisten news');
    });
  });

  it.each([
    ['a statement', (client: pg.PoolClient) => client.query('select pg_sleep(1)')],
    [
      'a transaction',
      (client: pg.PoolClient) =>
        Promise.all([
          client.query('begin'),
          write('lost', client),
          client.query('select pg_sleep(1)'),
        ]),
    ],
    [
      'a cursor',
      (client: pg.PoolClient) => client.query(new Cursor('select 1 from pg_sleep(1)')).read(1),
    ],
  ])('gives up on %s at once when it is released with an error', async (_name, start) => {
    await as('a', async () => {
      const client = await pool.connect();
      const outcome = (start(client) as Promise<unknown>).catch((error) => error);
      await until(
        async () =>
          (
            await db.sql(
              "select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'",
            )
          ).length > 0,
      );
      client.release(true);
      expect(pool.totalCount).toBe(pool.idleCount);
      expect((await outcome).message).toMatch(/terminated|closed/i);
    });
    await db.sql(
      "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'",
    );
    await quiet();
    expect(await stored()).toEqual([]);
  });

  it.each([
    ['a command', (work: () => unknown) => send(Do(work)).catch(() => {})],
    ['a savepoint', (work: () => unknown) => send(Do(() => send(Savepoint(work)).catch(() => {})))],
  ])(
    'leaves no advisory lock on the pool when %s fails before it can unlock',
    async (_name, run) => {
      await run(() =>
        withClient(async (client) => {
          await client.query('select pg_advisory_lock(12)');
          await client
            .query('select 1 / 0')
            .finally(() => client.query('select pg_advisory_unlock(12)'));
        }),
      );
      await until(
        async () => (await db.sql('select pg_try_advisory_xact_lock(12) as free'))[0].free,
      );
      expect(await stored()).toEqual([]);
    },
  );

  it('rolls back a transaction that it is released with, and is refused afterwards', async () => {
    const client = await as('a', async () => {
      const own = await pool.connect();
      await own.query('begin');
      await write('lost', own);
      own.release();
      return own;
    });
    await expect(client.query('select 1')).rejects.toThrow(TransactionClosedError);
    await quiet();
    expect(await stored()).toEqual([]);
  });

  it("reads a cursor in the cursor's tenant, with other statements between its batches", async () => {
    await as('a', () => write('1').then(() => write('2')));
    await as('b', () => write('3'));
    const read = () =>
      withClient(async (client) => {
        const cursor = client.query(new Cursor('select text from note order by text'));
        const first = await cursor.read(1);
        const between = await as('b', () => pool.query('select text from note'));
        const rest = await cursor.read(10);
        await cursor.close();
        return [first, between.rows, rest].flat().map(({ text }) => text);
      });
    expect(await as('a', read)).toEqual(['1', '3', '2']);
    expect(await send(Do(read))).toEqual(['1', '3', '2']);
    await expect(read()).rejects.toThrow(MissingTenantError);
  });
});

describe('work that nobody awaits', () => {
  @Injectable()
  class Reads {
    async handle(message: unknown, next: Next) {
      await pool.query('select 1');
      return next(message);
    }
  }
  useApp({}, { pipelines: { global: [Reads] } });

  it.each([0, 1, 2, 3, 5, 8])(
    'is stored whole when it starts %i ticks after its command',
    async (ticks) => {
      let late: unknown;
      await send(
        Do(async () => {
          await write('first');
          late = (async () => {
            for (let tick = 0; tick < ticks; tick++) await new Promise(setImmediate);
            await send(Do(() => write('second').then(() => write('third'))));
          })();
        }),
      );
      await late;
      expect(await stored()).toEqual(['first', 'second', 'third']);
    },
  );
});

describe('a timeout', () => {
  useApp();

  const sleep = () => pool.query('select pg_sleep(50)');

  it.each([
    ['a command', () => Limited(sleep)],
    ['a nested command', () => Do(() => send(Limited(sleep)))],
    ['a query', () => LimitedAsk(sleep)],
    ['a query inside a command', () => Do(() => send(LimitedAsk(sleep)))],
  ])("stops the statement of %s with the protocol's cancel request", async (_name, message) => {
    const { cancels } = proxy.counts;
    await expect(send(message())).rejects.toThrow(MediatorTimeoutError);
    await quiet();
    expect(proxy.counts.cancels).toBe(cancels + 1);
  });

  it('refuses the later writes of a handler with no transaction', async () => {
    const resume = gate();
    let rest: unknown;
    const outcome = send(LimitedBare(() => (rest = resume.opened.then(() => write('late')))));
    await expect(outcome).rejects.toThrow(MediatorTimeoutError);
    resume.open();
    await expect(rest).rejects.toThrow(MediatorTimeoutError);
    expect(await stored()).toEqual([]);
  });
});

describe('a connection that dies just as the pool hands it out', () => {
  useApp({ max: 1 });

  it('fails its command, and not the process', async () => {
    await withClient((client) =>
      client.query('select pg_terminate_backend(pg_backend_pid())'),
    ).catch(() => undefined);
    await until(() => pool.totalCount === 0);
    proxy.dieAfterNextAnswer();
    await expect(send(Do(() => write('lost')))).rejects.toThrow('terminating connection');
    await send(Do(() => write('kept')));
    expect(await stored()).toEqual(['kept']);
  });
});

describe("pg's query_timeout", () => {
  useApp();

  it('ends the transaction and its locks', async () => {
    const slow = () => pool.query({ text: 'select pg_sleep(50)', query_timeout: 200 } as never);
    await expect(send(Do(() => write('lost').then(slow)))).rejects.toThrow('Query read timeout');
    await quiet();
    await send(Do(() => write('lost')));
    expect(await stored()).toEqual(['lost']);
  });
});

describe('a pool of ten', () => {
  useApp({ max: 10 });

  it('names itself when each connection waits for another, and serves the rest', async () => {
    const all = gate();
    let holding = 0;
    const outcomes = await Promise.allSettled(
      Array.from({ length: 10 }, (_, index) =>
        send(
          Do(async () => {
            await write(`outer ${index}`);
            if (++holding === 10) all.open();
            await all.opened;
            await send(Apart(() => write(`inner ${index}`)));
          }),
        ),
      ),
    );
    const errors = outcomes.flatMap((each) => (each.status === 'rejected' ? each.reason : []));
    expect(errors).toEqual([expect.objectContaining({ code: 'POOL_EXHAUSTED' })]);
    expect(errors[0].message).toContain('pg.Pool (max: 10)');
    expect(await stored()).toHaveLength(18);
  });

  it('knows the outcome when the connection died before the commit was sent', async () => {
    const error = await send(
      Do(async () => {
        await write('lost');
        const [{ pid }] = await busy();
        await db.sql('select pg_terminate_backend($1, 10000)', [pid]);
      }),
    ).catch((caught) => caught);
    expect(error).toMatchObject({ code: '57P01' });
    expect(error).not.toBeInstanceOf(CommitUnknownError);
  });
});
