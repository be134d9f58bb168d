import { jest } from '@jest/globals';
import { MikroORM, type Opt, UniqueConstraintViolationException } from '@mikro-orm/core';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import type { EntityManager } from '@mikro-orm/postgresql';
import { MediatorTimeoutError, Notification, Retry, SqlDatabase, Timeout } from 'nestjs-mediator';
import {
  CommitUnknownError,
  InTransaction,
  IsolationMismatchError,
  RollbackOnlyError,
  TenantScoped,
  TransactionClosedError,
  WithoutTransaction,
} from 'nestjs-mediator/mikro-orm';
import pg from 'pg';
import {
  type App,
  command,
  type Database,
  event,
  gate,
  prepareDatabase,
  query,
  startApp,
  until,
} from './app.js';
import { settle } from '../support/settle.js';

@Entity()
@TenantScoped()
class Note {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) tenantId!: Opt<string>;
  @Property({ type: 'text', unique: true }) text!: string;
  @Property({ type: 'integer' }) count: Opt<number> = 0;
}

const Do = command();
const Ask = query();
const Explicit = command(InTransaction());
const Savepoint = command(InTransaction({ propagation: 'savepoint' }));
const Apart = command(InTransaction({ propagation: 'new' }));
const Bare = command(WithoutTransaction());
const Retried = command(Retry({ backoff: 0 }));
const RetriedSavepoint = command(
  Retry({ backoff: 0 }),
  InTransaction({ propagation: 'savepoint' }),
);
const Serializable = command(Retry({ attempts: 5 }), InTransaction({ isolation: 'serializable' }));
const Limited = command(Timeout(400));
const LimitedRetried = command(Retry({ backoff: 0 }), Timeout(400));
const Inline = event({});
const Committed = event({ delivery: 'after-commit' });

class Fanned {
  constructor(readonly work: (index: number) => unknown) {}
}
const fans = [0, 1, 2, 3, 4].map((index) => {
  @Notification(Fanned)
  class Fan {
    handle(fanned: Fanned) {
      return fanned.work(index);
    }
  }
  return Fan;
});

const messages = [
  Do,
  Ask,
  Explicit,
  Savepoint,
  Apart,
  Bare,
  Retried,
  RetriedSavepoint,
  Serializable,
  Limited,
  LimitedRetried,
  Inline,
  Committed,
];
const providers = [...messages.map(({ Handler }) => Handler), ...fans];

let db: Database;
let app: App;
let em: EntityManager;
let reported: unknown[];

const send = (message: object, options?: object): Promise<any> =>
  app.context.run({ tenant: { id: 'a' } }, () => app.mediator.send(message, options));
const add = (text: string) => em.create(Note, { text });
const write = (text: string) => em.insert(Note, { text, count: 0 });
const fail = (text = 'failed') => Promise.reject(new Error(text));
const stored = async () =>
  (await db.sql('select text from note order by text')).map((row) => row.text);
const backends = (where: string) =>
  db.sql(
    `select pid from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid() and ${where}`,
  );
const blocked = () => until(async () => (await backends("wait_event_type = 'Lock'")).length > 0);
const released = () => until(async () => (await backends('xact_start is not null')).length === 0);

function useApp(setup: () => Parameters<typeof startApp>[1]) {
  beforeAll(async () => {
    app = await startApp(db, { providers, onError: (error) => reported.push(error), ...setup() });
    em = app.em;
  });
  afterAll(() => app.close());
}

beforeAll(async () => {
  db = await prepareDatabase([Note]);
  // A row in "held" makes COMMIT wait for advisory lock 1.
  await db.sql(`
    create table deferred (n int unique deferrable initially deferred);
    create table held (n int);
    create function hold() returns trigger language plpgsql as $$ begin perform pg_advisory_xact_lock(1); return null; end $$;
    create constraint trigger hold after insert on held initially deferred for each row execute function hold()`);
});
afterAll(() => db.drop());
beforeEach(async () => {
  reported = [];
  await db.sql(
    'delete from note; delete from deferred; delete from held; select pg_advisory_unlock_all()',
  );
});

describe.each([1, 5])('on a pool of %i', (max) => {
  useApp(() => ({ orm: { pool: { max } } }));

  it('stores nothing when the second of two inner commands throws, and all when none does', async () => {
    const outer = (last: () => unknown) =>
      Do(async () => {
        add('outer');
        await send(Do(() => add('first')));
        expect(await send(Ask(() => em.qb(Note).getCount()))).toBe(2);
        await send(Do(() => write('second').then(() => last())));
      });
    await expect(send(outer(fail))).rejects.toThrow('failed');
    expect(await stored()).toEqual([]);
    await send(outer(() => {}));
    expect(await stored()).toEqual(['first', 'outer', 'second']);
  });

  it('runs after-commit work in a unit of its own, and reports its failure elsewhere', async () => {
    const result = await send(
      Do(async () => {
        add('command');
        await app.mediator.publish(
          Committed(async () =>
            add(`saw ${await em.count(Note)}, in transaction: ${em.isInTransaction()}`),
          ),
        );
        await app.mediator.publish(Committed(() => send(Do(() => add('follow-up')))));
        await app.mediator.publish(Committed(fail));
        return 'done';
      }),
    );
    expect(result).toBe('done');
    expect(await stored()).toEqual(['command', 'follow-up', 'saw 1, in transaction: false']);
    expect(reported).toEqual([new Error('failed')]);
  });

  it('gives background work its own transaction, after the commit', async () => {
    await send(
      Do(() => {
        add('command');
        app.mediator.sendInBackground(Do(async () => add(`saw ${await em.count(Note)}`)));
      }),
    );
    await settle(app.module);
    expect(await stored()).toEqual(['command', 'saw 1']);
  });

  it('rejects a command whose connection is killed, and runs the next one', async () => {
    const kill = async () => {
      const [{ pid }] = await em.execute<any[]>('select pg_backend_pid() as pid');
      await db.sql('select pg_terminate_backend($1, 10000)', [pid]);
    };
    for (let round = 0; round < max; round++) {
      await expect(
        send(
          Do(() =>
            write('lost')
              .then(kill)
              .then(() => add('too')),
          ),
        ),
      ).rejects.toThrow(/connection/i);
    }
    await db.sql('select pg_advisory_lock(1)');
    const waiting = send(Do(() => em.execute('select pg_advisory_xact_lock(1)'))).catch(
      (error) => error,
    );
    await blocked();
    await db.sql('select pg_terminate_backend($1)', [
      (await backends("wait_event_type = 'Lock'"))[0].pid,
    ]);
    expect(await waiting).toMatchObject({ code: '57P01' });

    await send(Do(() => add('next')));
    expect(await stored()).toEqual(['next']);
  });

  it.each([
    ['the unit of work', () => Promise.resolve().then(() => add('late'))],
    ['a native write', () => write('late')],
    ['raw SQL', () => em.execute("insert into note (tenant_id, text) values ('a', 'late')")],
    ['another tenant', () => app.context.run({ tenant: { id: 'b' } }, () => write('late'))],
  ])('fails work that outlives its transaction and uses %s', async (_name, work) => {
    for (const end of [() => {}, fail]) {
      const ended = gate();
      let late: unknown;
      await send(
        Do(() => {
          late = ended.opened.then((): unknown => work());
          return end();
        }),
      ).catch(() => {});
      ended.open();
      await expect(late).rejects.toThrow(TransactionClosedError);
    }
    expect(await stored()).toEqual([]);
  });

  it.each([
    ['a command', () => send(Do(() => add('late')))],
    ['a subscriber', () => app.mediator.publish(Inline(() => add('late')))],
  ])('runs %s that starts after the commit, but not after a rollback', async (_name, work) => {
    const startLate = async (end: () => unknown) => {
      const ended = gate();
      let late: unknown;
      await send(Do(() => ((late = ended.opened.then((): unknown => work())), end()))).catch(
        () => {},
      );
      ended.open();
      return late;
    };
    await expect(startLate(fail)).rejects.toThrow(TransactionClosedError);
    expect(await stored()).toEqual([]);
    await startLate(() => {});
    expect(await stored()).toEqual(['late']);
  });

  it("refuses the library's own connection once its transaction has ended", async () => {
    const kept = await send(Do(() => app.module.get(SqlDatabase).currentTransaction()));
    await expect(kept.executeSql('select 1')).rejects.toThrow(TransactionClosedError);
  });

  it("keeps a late savepoint off the connection, which is now another command's", async () => {
    const [inside, ended] = [gate(), gate()];
    let late: any;
    await send(
      Do(async () => {
        late = em.transactional(async (fork) => {
          const builder = fork.qb(Note).insert({ tenantId: 'a', text: 'late' });
          inside.open();
          await ended.opened;
          await builder.execute();
        });
        await inside.opened;
      }),
    );
    await send(
      Do(async () => {
        await write('next');
        ended.open();
        await expect(late).rejects.toThrow(TransactionClosedError);
      }),
    );
    expect(await stored()).toEqual(['next']);
  });

  it('keeps every change of parallel subscribers and of parallel sends', async () => {
    const work = async (index: number) => {
      add(`early ${index}`);
      await em.flush();
      (await em.findOneOrFail(Note, { text: 'total' })).count++;
      add(`late ${index}`);
      await send(Do(() => add(`nested ${index}`)));
    };
    await send(
      Do(async () => {
        add('total');
        await app.mediator.publish(new Fanned(work), { strategy: 'parallel' });
        await Promise.all([5, 6, 7].map((index) => send(Do(() => work(index)))));
      }),
    );
    expect(await stored()).toHaveLength(1 + 8 * 3);
    expect(await db.sql("select count from note where text = 'total'")).toEqual([{ count: 8 }]);
  });
});

describe('commands', () => {
  useApp(() => ({}));

  it('gives each outermost dispatch a clean identity map, which nested ones share', async () => {
    await send(Do(() => add('one')));
    const find = () => em.findOneOrFail(Note, { text: 'one' });
    await app.context.run({ tenant: { id: 'a' } }, async () => {
      expect(await send(Ask(find))).not.toBe(await send(Ask(find)));
    });
    for (const Outer of [Do, Ask])
      expect(await send(Outer(async () => (await find()) === (await send(Ask(find)))))).toBe(true);
  });

  it('fires no after-commit subscriber when a deferred constraint fails at commit', async () => {
    let fired = 0;
    const insert = (values: string) =>
      send(
        Do(async () => {
          await em.execute(`insert into deferred values ${values}`);
          await app.mediator.publish(Committed(() => fired++));
        }),
      );
    await expect(insert('(1), (1)')).rejects.toThrow(UniqueConstraintViolationException);
    expect(fired).toBe(0);
    await insert('(1), (2)');
    expect(fired).toBe(1);
  });

  it.each([
    ['a failed statement', () => em.execute('select 1 / 0')],
    ['a failed inner command', () => send(Do(() => write('half').then(() => fail())))],
    [
      'an inner command that timed out',
      () => send(Limited(() => write('half').then(() => gate().opened))),
    ],
  ])('does not report success after swallowing %s', async (_name, work) => {
    let fired = false;
    const outcome = send(
      Do(async () => {
        await write('outer');
        await app.mediator.publish(Committed(() => (fired = true)));
        await work().catch(() => {});
      }),
    );
    await expect(outcome).rejects.toThrow(RollbackOnlyError);
    expect([fired, await stored()]).toEqual([false, []]);
  });

  it('undoes only a failed savepoint, with its pending changes and its after-commit work', async () => {
    const fired: string[] = [];
    const inner = (name: string, end: () => unknown) =>
      send(
        Savepoint(async () => {
          await write(name);
          (await em.findOneOrFail(Note, { text: 'outer' })).count += 1;
          await app.context.run({ tenant: { id: 'b' } }, () => write(`${name} for b`));
          await app.mediator.publish(Committed(() => fired.push(name)));
          await end();
        }),
      );
    await send(
      Do(async () => {
        const outer = add('outer');
        await expect(inner('lost', () => write('outer'))).rejects.toThrow(
          UniqueConstraintViolationException,
        );
        await inner('kept', () => {});
        expect([outer.count, fired]).toEqual([1, []]);
      }),
    );
    expect([fired, await stored()]).toEqual([['kept'], ['kept', 'kept for b', 'outer']]);
  });

  it.each([
    ["propagation 'new'", Apart, true],
    ['@WithoutTransaction', Bare, false],
  ])(
    "keeps the work of a handler with %s when its caller's is undone",
    async (_name, Inner, transactional) => {
      const outcome = send(
        Do(async () => {
          await write('outer');
          await send(
            Inner(async () => {
              expect([
                em.isInTransaction(),
                app.context.inTransaction,
                await em.count(Note),
              ]).toEqual([transactional, transactional, 0]);
              add('inner');
            }),
          );
          await fail();
        }),
      );
      await expect(outcome).rejects.toThrow('failed');
      expect(await stored()).toEqual(['inner']);
    },
  );

  it('joins em.transactional(), and holds after-commit work until that commits', async () => {
    const run = (end: () => unknown) =>
      app.context.run({ tenant: { id: 'a' } }, () =>
        em.transactional(async () => {
          await send(Do(() => add('joined')));
          await app.context.run({ tenant: { id: 'b' } }, () =>
            app.mediator.send(Do(() => add('for b'))),
          );
          await app.mediator.publish(Committed(() => add('after')));
          await end();
        }),
      );
    await expect(run(fail)).rejects.toThrow('failed');
    expect(await stored()).toEqual([]);
    await run(() => {});
    expect(await stored()).toEqual(['after', 'for b', 'joined']);
  });

  it('treats em.transactional() inside a command as a savepoint', async () => {
    await send(
      Do(async () => {
        await em
          .transactional(async () => {
            await write('lost');
            await app.mediator.publish(Committed(() => add('never')));
            await em.execute('select 1 / 0');
          })
          .catch(() => {});
        await em.transactional(async () => add('kept'));
      }),
    );
    expect(await stored()).toEqual(['kept']);
  });

  it('waits for held work before it commits', async () => {
    await send(
      Do(() => {
        const later = new Promise(setImmediate).then(() => db.sql('select 1'));
        app.context.holdTransaction(later.then(() => add('held')));
      }),
    );
    expect(await stored()).toEqual(['held']);
  });

  it('runs parallel subscribers at once where there is no transaction, each in its own unit', async () => {
    const all = gate();
    let started = 0;
    const work = async (index: number) => {
      add(`fan ${index}`);
      if (++started === fans.length) all.open();
      await all.opened;
    };
    await send(Bare(() => app.mediator.publish(new Fanned(work), { strategy: 'parallel' })));
    expect(await stored()).toHaveLength(fans.length);
  });

  it('refuses to join a transaction of weaker isolation', async () => {
    const level = async () =>
      (await em.execute<any[]>('show transaction_isolation'))[0].transaction_isolation;
    await expect(send(Do(() => send(Serializable(level))))).rejects.toThrow(IsolationMismatchError);
    expect(await send(Serializable(() => send(Serializable(level))))).toBe('serializable');
  });

  it("tells MikroORM's subscribers, and does not fail a committed command for one of them", async () => {
    let armed = true;
    em.getEventManager().registerSubscriber({
      afterTransactionCommit: () => (armed ? fail('subscriber') : undefined),
    });
    let attempts = 0;
    await send(Retried(() => add(`attempt ${++attempts}`))).finally(() => (armed = false));
    expect([await stored(), reported]).toEqual([['attempt 1'], [new Error('subscriber')]]);
  });

  describe('under @Retry', () => {
    it('succeeds in a new transaction after a serialization failure', async () => {
      await send(Do(() => add('counter')));
      const bothRead = gate();
      let attempts = 0;
      const increment = Serializable(async () => {
        const note = await em.findOneOrFail(Note, { text: 'counter' });
        if (++attempts === 2) bothRead.open();
        await bothRead.opened;
        note.count++;
      });
      await Promise.all([send(increment), send(increment)]);
      expect(attempts).toBeGreaterThan(2);
      expect(await db.sql('select count from note')).toEqual([{ count: 2 }]);
    });

    it('succeeds in a new transaction after a deadlock', async () => {
      await send(Do(() => [add('x'), add('y')]));
      const bothLocked = gate();
      let attempts = 0;
      const bump = (text: string) =>
        em.execute('update note set count = count + 1 where text = ?', [text]);
      const crossing = (first: string, second: string) =>
        Retried(async () => {
          await app.module
            .get(SqlDatabase)
            .currentTransaction()!
            .executeSql("set local deadlock_timeout = '20ms'");
          // The retry starts with the survivor's row, or it could overtake it and deadlock again.
          const rows = attempts < 2 ? [first, second] : [second, first];
          await bump(rows[0]!);
          if (++attempts === 2) bothLocked.open();
          await bothLocked.opened;
          await bump(rows[1]!);
        });
      await Promise.all([send(crossing('x', 'y')), send(crossing('y', 'x'))]);
      expect(attempts).toBeGreaterThan(2);
      expect(await db.sql('select count from note')).toEqual([{ count: 2 }, { count: 2 }]);
    });

    it('leaves a joined command to the retry of its caller, but retries a savepoint', async () => {
      let attempts = 0;
      const flaky = async () => {
        add(`attempt ${++attempts}`);
        await em.flush();
        if (attempts % 2) await fail();
      };
      let outer = 0;
      await send(Retried(() => (outer++, send(Retried(flaky)))));
      expect(outer).toBe(2);
      await send(Do(() => send(RetriedSavepoint(flaky))));
      expect(await stored()).toEqual(['attempt 2', 'attempt 4']);
    });

    it('does not repeat a command whose commit has no known outcome', async () => {
      await db.sql('select pg_advisory_lock(1)');
      let attempts = 0;
      const outcome = send(
        Retried(() => em.execute('insert into held values (?)', [++attempts])),
      ).catch((error) => error);
      await blocked();
      await db.sql('select pg_terminate_backend($1)', [
        (await backends("wait_event_type = 'Lock'"))[0].pid,
      ]);
      expect(await outcome).toBeInstanceOf(CommitUnknownError);
      expect(attempts).toBe(1);
    });
  });

  describe('under @Timeout', () => {
    it('rolls back at once, though the handler goes on', async () => {
      const resume = gate();
      let rest: unknown;
      const outcome = send(
        Limited(
          () =>
            (rest = write('early')
              .then(() => resume.opened)
              .then(() => write('late'))),
        ),
      );
      await expect(outcome).rejects.toThrow(MediatorTimeoutError);
      await released();
      resume.open();
      await expect(rest).rejects.toThrow(TransactionClosedError);
      expect(await stored()).toEqual([]);
    });

    it('cancels a statement that is waiting, and retries in a new transaction', async () => {
      await db.sql('select pg_advisory_lock(1)');
      let attempts = 0;
      await send(
        LimitedRetried(async () => {
          await write(`attempt ${++attempts}`);
          if (attempts === 1) await em.execute('select pg_advisory_xact_lock(1)');
        }),
      );
      await released();
      expect(await stored()).toEqual([`attempt ${attempts}`]);
    });

    it('neither fails nor repeats a command whose commit and after-commit work outlast the limit', async () => {
      await db.sql('select pg_advisory_lock(1)');
      const outlast = () =>
        expect(send(Limited(() => gate().opened))).rejects.toThrow(MediatorTimeoutError);
      const outcome = send(
        LimitedRetried(async () => {
          await em.execute('insert into held values (1)');
          await app.mediator.publish(Committed(outlast));
          return 'done';
        }),
      );
      await blocked();
      await outlast();
      await db.sql('select pg_advisory_unlock(1)');
      expect(await outcome).toBe('done');
      expect([await db.sql('select n from held'), reported]).toEqual([[{ n: 1 }], []]);
    });

    it("does not commit after the caller's abort", async () => {
      const controller = new AbortController();
      const outcome = send(
        Do(() => write('lost').then(() => controller.abort(new Error('gone')))),
        { signal: controller.signal },
      );
      await expect(outcome).rejects.toThrow('gone');
      expect(await stored()).toEqual([]);
    });
  });
});

describe("with transactional: 'opt-in'", () => {
  useApp(() => ({ options: { transactional: 'opt-in' } }));

  it('flushes a plain command, and makes only marked ones and what they send atomic', async () => {
    await send(Do(() => add(`in transaction: ${em.isInTransaction()}`)));
    await expect(send(Do(() => write('kept').then(() => fail())))).rejects.toThrow('failed');
    await expect(
      send(Explicit(() => send(Do(() => write('lost'))).then(() => fail()))),
    ).rejects.toThrow('failed');
    expect(await stored()).toEqual(['in transaction: false', 'kept']);
  });
});

describe('with a replica', () => {
  // A copy that never catches up, so each read shows where it went.
  let replica: Database;
  beforeAll(async () => {
    replica = await prepareDatabase([Note]);
    await replica.sql(
      `grant select on note to ${db.role}; insert into note (tenant_id, text) values ('a', 'replica')`,
    );
  });
  useApp(() => ({
    orm: { replicas: [{ dbName: new URL(replica.url).pathname.slice(1), clientUrl: replica.url }] },
  }));
  afterAll(() => replica.drop());

  it('reads from it until the same context has written', async () => {
    const read = async () => (await em.find(Note, {})).map((note) => note.text);
    expect(await send(Ask(read))).toEqual(['replica']);
    for (const [text, work] of [
      ['command', () => send(Do(() => add('command')))],
      ['native', () => write('native')],
    ] as const) {
      await app.context.run({ tenant: { id: 'a' } }, async () => {
        expect(await send(Ask(read))).toEqual(['replica']);
        await work();
        expect(await send(Ask(read))).toContain(text);
      });
    }
    expect(await send(Bare(read))).toEqual(['command', 'native']);
    expect(await send(Ask(read))).toEqual(['replica']);
  });
});

describe('in an app with no tenants', () => {
  @Entity({ tableName: 'deferred' })
  class Plain {
    @PrimaryKey({ type: 'integer', autoincrement: false }) n!: number;
  }
  useApp(() => ({ options: {}, orm: { entities: [Plain] } }));

  it('runs commands atomically with no context at all', async () => {
    await app.mediator.send(Do(() => em.create(Plain, { n: 1 })));
    await expect(
      app.mediator.send(Do(() => em.insert(Plain, { n: 2 }).then(() => fail()))),
    ).rejects.toThrow('failed');
    expect(await app.module.get(MikroORM).em.fork().count(Plain)).toBe(1);
  });
});

describe('the session of a transaction', () => {
  useApp(() => ({}));

  const tenantSetting =
    "select current_user as role, current_setting('mikro.tenant_rows.id') as id";
  const inTenant = (id: string) =>
    app.context.run({ tenant: { id } }, () =>
      app.mediator.send<any>(Do(() => em.execute(tenantSetting))),
    );

  it('takes no statement of its own, and keeps any text as it is', async () => {
    const execute = jest.spyOn(app.orm.em.getConnection(), 'execute');
    const id = "a'; reset role; -- \\' $1 ?";
    expect(await inTenant(id)).toEqual([{ role: db.role, id }]);
    expect(execute.mock.calls.map(([sql]) => sql)).toEqual([tenantSetting]);
    execute.mockRestore();
  });

  it('is seen by what instruments pg after the connection was opened', async () => {
    await inTenant('a');
    const query = jest.spyOn(pg.Client.prototype, 'query');
    await inTenant('a');
    const sent = query.mock.calls.map(([sent]: any[]) => sent.text);
    query.mockRestore();
    expect(sent).toEqual([tenantSetting, 'commit']);
  });

  it.each([
    ['app.user', 'Ada, "Lovelace"'],
    [`app.${'long'.repeat(20)}`, 'kept'],
    ['search_path', 'public, pg_catalog'],
  ])("keeps the app's own setting %s, and ends with the transaction", async (name, value) => {
    const read = 'select current_user as role, current_setting(?, true) as value';
    const rows = await app.context.run({ tenant: { id: 'a' } }, () =>
      em
        .fork({ session: { variables: { [name]: value } } })
        .transactional((inner) => inner.execute(read, [name])),
    );
    expect(rows).toEqual([{ role: db.role, value }]);
    const [after]: any[] = (
      await app.module.get(SqlDatabase).executeSql(read.replace('?', '$1'), [name])
    ).rows;
    expect(after.role).not.toBe(db.role);
    expect(after.value).not.toBe(value);
  });

  it('fails the command when it cannot be set, and costs no connection', async () => {
    const pool = await app.orm.em.getConnection().getNativeClient();
    await db.sql(`alter role ${db.role} rename to ${db.role}_gone`);
    try {
      await expect(inTenant('a')).rejects.toThrow('does not exist');
    } finally {
      await db.sql(`alter role ${db.role}_gone rename to ${db.role}`);
    }
    await until(() => pool.idleCount === pool.totalCount);
    expect(await inTenant('a')).toEqual([{ role: db.role, id: 'a' }]);
  });
});
