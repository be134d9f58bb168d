import {
  CommandHandler,
  MediatorTimeoutError,
  MessageName,
  MissingTenantError,
  Notification,
  QueryHandler,
  StreamQuery,
  Timeout,
} from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import {
  CommitUnknownError,
  CrossTenantWriteError,
  IdempotencyConflictError,
  Idempotent,
  InTransaction,
  IsolationMismatchError,
  RollbackOnlyError,
  TransactionClosedError,
  WHOLE_TENANT,
} from 'nestjs-mediator/postgres';
import { ORMS } from './orms/all.js';
import {
  A,
  type App,
  B,
  type Database,
  gate,
  leftOn,
  prepareDatabase,
  scripted,
  startApp,
  until,
} from './orms/app.js';
import type { Notes } from './orms/orm.js';

let database: Database;
let replica: Database;
let app: App;
let notes: Notes;

const timed = scripted(CommandHandler, Timeout(150));
const timedQuery = scripted(QueryHandler, Timeout(150));
const serializable = scripted(CommandHandler, InTransaction({ isolation: 'serializable' }));

class Export extends StreamQuery<string> {}

@QueryHandler(Export)
class ExportHandler {
  handle() {
    return notes.stream();
  }
}

@MessageName('notes.add')
class AddNote {
  constructor(readonly id: string) {}
}

@CommandHandler(AddNote)
class AddNoteHandler {
  async handle({ id }: AddNote) {
    await notes.add(id);
  }
}

@MessageName('notes.added')
class NoteAdded {
  constructor(readonly id: string) {}
}

@Notification(NoteAdded, { delivery: 'durable', name: 'notes.copy' })
class CopyNote {
  async handle({ id }: NoteAdded) {
    await notes.add(`${id} copied`);
  }
}

@MessageName('notes.addOnce')
class AddOnce {
  constructor(
    readonly key: string,
    readonly id: string,
  ) {}
}

@CommandHandler(AddOnce)
@Idempotent((command: AddOnce) => command.key)
class AddOnceHandler {
  async handle({ id }: AddOnce) {
    await notes.add(`${id} of ${app.context.tenant!.id}`);
    return { added: id };
  }
}

const failure = new Error('on purpose');
const fail = () => Promise.reject(failure);
const outcome = (work: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(work).then(
    () => 'resolved',
    (error) => error,
  );
const addThenFail = (id: string, through?: Notes) => (through ?? notes).add(id).then(fail);
const isolation = async (through: Notes) =>
  (await through.sql("select current_setting('transaction_isolation') as level"))[0].level;
const SLEEP = 'select pg_sleep(50)::text';
const sleepers = () =>
  database.sql(
    "select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'",
  );
const jobs = async () =>
  (await database.sql("select state::text from jobs.job where name = 'default'")).map(
    ({ state }) => state,
  );
const inA = (name: string, test: () => Promise<unknown>) => it(name, () => app.as(A, test));

beforeAll(async () => {
  database = await prepareDatabase();
  await database.sql(`
    create function hang_up() returns trigger language plpgsql security definer
      as 'begin perform pg_terminate_backend(pg_backend_pid()), pg_sleep(10); return null; end';
    create constraint trigger hang_up after insert on note initially deferred
      for each row when (new.id = 'hangs up') execute function hang_up()`);
  replica = await prepareDatabase(database.role);
  await replica.sql("insert into note values ('replica a', 'a', 'x'), ('replica b', 'b', 'x')");
});
afterAll(async () => {
  await replica?.drop();
  await database?.drop();
});
beforeEach(() => database.clear());

describe.each(ORMS)('$name', (orm) => {
  describe('on one database', () => {
    beforeAll(async () => {
      app = await startApp(orm, database, {
        imports: [JobsModule.forRoot({ schema: 'jobs', pgBoss: { max: 2 } })],
        providers: [
          ...[timed, timedQuery, serializable].map(({ Handler }) => Handler),
          ...[ExportHandler, AddNoteHandler, CopyNote, AddOnceHandler],
        ],
      });
      ({ notes } = app);
    });
    afterAll(() => app?.close());
    afterEach(async () => {
      expect(await leftOn(app.pool)).toEqual([]);
      expect(app.reported.splice(0)).toEqual([]);
    });

    describe('a command', () => {
      inA('commits at its end, and reads its own writes before that', async () => {
        await app.command(async () => {
          await Promise.all([notes.add('1'), notes.add('2')]);
          expect(await notes.ids()).toEqual(['1', '2']);
          expect(await app.query(() => notes.ids())).toEqual(['1', '2']);
          expect(await database.ids()).toEqual([]);
        });
        expect(await database.ids()).toEqual(['1', '2']);
      });

      inA('rolls back with the commands that have joined it', async () => {
        const sent = app.command(async () => {
          await app.command(() => notes.add('inner'));
          await addThenFail('outer');
        });
        await expect(sent).rejects.toBe(failure);
        expect(await database.ids()).toEqual([]);
      });

      inA('does not commit a caught failure of a joined command or a statement', async () => {
        for (const failing of [() => app.command(fail), () => notes.sql('select 1 / 0')]) {
          const sent = app.command(() => notes.add('1').then(() => outcome(failing())));
          await expect(sent).rejects.toBeInstanceOf(RollbackOnlyError);
        }
        expect(await database.ids()).toEqual([]);
      });

      inA('goes on after a savepoint command has failed', async () => {
        await app.command(async () => {
          await notes.add('before');
          await outcome(app.savepoint(() => notes.add('lost').then(() => notes.add('before'))));
          await app.savepoint(() => notes.add('kept'));
        });
        expect(await database.ids()).toEqual(['before', 'kept']);
      });

      inA("keeps what 'new' and @WithoutTransaction wrote when it rolls back", async () => {
        const sent = app.command(async () => {
          await notes.add('outer');
          expect(await app.apart(() => notes.add('new').then(() => notes.ids()))).toEqual(['new']);
          await outcome(app.without(() => addThenFail('none')));
          await fail();
        });
        await expect(sent).rejects.toBe(failure);
        expect(await database.ids()).toEqual(['new', 'none']);
      });

      inA('has the isolation that it asks for', async () => {
        const level = await app.mediator.send(serializable(() => isolation(notes)));
        expect(level).toBe('serializable');
      });

      inA('refuses a statement that comes after its end', async () => {
        const ended = gate();
        let late!: Promise<any>;
        await app.command(() => void (late = outcome(ended.opened.then(() => notes.add('late')))));
        ended.open();
        const error = await late;
        expect(error.driverError ?? error.cause ?? error).toBeInstanceOf(TransactionClosedError);
        expect(await database.ids()).toEqual([]);
      });

      inA('takes no connection when it runs no statement', async () => {
        expect(await app.command(() => app.pool.totalCount - app.pool.idleCount)).toBe(0);
      });

      inA('names the pool when a second connection can never come', async () => {
        const full = gate();
        let holders = 0;
        const hold = async (id: string) => {
          await notes.add(id);
          if (++holders === 6) full.open();
          await full.opened;
          await app.apart(() => notes.add(`${id} apart`));
        };
        const ids = ['1', '2', '3', '4', '5', '6'];
        const results = await Promise.all(ids.map((id) => outcome(app.command(() => hold(id)))));
        const refused = results.filter((result) => result !== 'resolved');
        expect(new Set(refused.map(({ name }) => name))).toEqual(new Set(['PoolExhaustedError']));
        expect(await database.ids()).toHaveLength((6 - refused.length) * 2);
      });
    });

    describe.each([
      ['outside a command', (work: () => Promise<unknown>) => work()],
      ['inside a command', (work: () => Promise<unknown>) => app.command(work)],
    ])("the ORM's own transaction %s", (_where, around) => {
      inA('commits, or rolls back by itself', async () => {
        await around(async () => {
          await notes.transaction((inner) => inner.add('kept'));
          const failed = notes.transaction((inner) => addThenFail('lost', inner));
          await expect(failed).rejects.toBe(failure);
          await notes.add('after');
        });
        expect(await database.ids()).toEqual(['after', 'kept']);
      });

      inA('nests through its own object and through the injected one', async () => {
        await around(() =>
          notes.transaction(async (outer) => {
            for (const [name, through] of Object.entries({ outer, notes })) {
              await outcome(through.transaction((inner) => addThenFail(`lost ${name}`, inner)));
              await through.transaction(async (inner) => {
                await inner.add(`kept ${name}`);
                await outcome(inner.transaction((third) => third.add(`kept ${name}`)));
              });
            }
          }),
        );
        expect(await database.ids()).toEqual(['kept notes', 'kept outer']);
      });

      inA('keeps the one that succeeds, of several side by side', async () => {
        const sideBySide = (through: Notes, prefix: string) =>
          Promise.all(
            ['lost 1', 'kept 1', 'lost 2', 'kept 2'].map((id) =>
              outcome(
                through.transaction(async (inner) => {
                  await inner.add(`${prefix} ${id}`);
                  await inner.ids();
                  if (id.startsWith('lost')) await fail();
                }),
              ),
            ),
          );
        const expected = [failure, 'resolved', failure, 'resolved'];
        await around(async () => {
          expect(await sideBySide(notes, 'first')).toEqual(expected);
          const nested = await notes.transaction((outer) =>
            sideBySide(orm.nestsSideBySide ? outer : notes, 'nested'),
          );
          expect(nested).toEqual(expected);
        });
        expect(await database.ids()).toEqual([
          ...['first kept 1', 'first kept 2', 'nested kept 1', 'nested kept 2'],
        ]);
      });

      inA('rejects when it has caught an SQL error', async () => {
        await around(async () => {
          const error = await outcome(
            notes.transaction(async (inner) => {
              await inner.add('lost');
              await outcome(inner.add('lost'));
            }),
          );
          expect(error.driverError ?? error).toBeInstanceOf(RollbackOnlyError);
          await notes.add('after');
        });
        expect(await database.ids()).toEqual(['after']);
      });

      inA('is joined by sends, jobs, after-commit work and the injected client', async () => {
        const seen: string[][] = [];
        const fill = (name: string) => async (inner: Notes) => {
          await inner.add(`${name} own`);
          await notes.add(`${name} injected`);
          await app.command(() => notes.add(`${name} sent`));
          await app.mediator.enqueue(new AddNote(`${name} job`), { delay: 3_600_000 });
          await app.context.afterCommit(async () => seen.push(await notes.ids()));
          expect(seen).toEqual([]);
        };
        await database.sql('delete from jobs.job');
        await around(async () => {
          const failed = notes.transaction((inner) => fill('lost')(inner).then(fail));
          await expect(failed).rejects.toBe(failure);
          await notes.transaction(fill('kept'));
        });
        expect(seen).toEqual([['kept injected', 'kept own', 'kept sent']]);
        expect(await database.ids()).toEqual(seen[0]);
        expect(await jobs()).toEqual(['created']);
      });

      inA('is not joined by the code beside it', async () => {
        const [begun, added] = [gate(), gate()];
        await around(async () => {
          const failed = outcome(
            notes.transaction(async (inner) => {
              begun.open();
              await added.opened;
              await addThenFail('lost', inner);
            }),
          );
          await begun.opened;
          await notes.add('beside');
          added.open();
          expect(await failed).toBe(failure);
        });
        expect(await database.ids()).toEqual(['beside']);
      });

      inA('follows a change of tenant', async () => {
        await around(() =>
          notes.transaction(async (inner) => {
            await inner.add('of a');
            await app.as(B, async () => {
              await inner.sql("insert into note values ('of b') returning id");
              expect(await inner.sql('select id from note')).toEqual([{ id: 'of b' }]);
              expect(await app.query(notes.ids)).toEqual(['of b']);
            });
            expect(await inner.ids()).toEqual(['of a']);
          }),
        );
        expect(await database.ids()).toEqual(['of a', 'of b']);
      });
    });

    describe("the ORM's own transaction", () => {
      inA('rolls back with the command around it', async () => {
        const sent = app.command(() => notes.transaction((inner) => inner.add('1')).then(fail));
        await expect(sent).rejects.toBe(failure);
        expect(await database.ids()).toEqual([]);
      });

      inA('stores nothing through its object after its end', async () => {
        const sent = app.command(async () => {
          const kept = await notes.transaction(async (inner) => inner);
          await outcome(kept.add('late'));
          await fail();
        });
        await expect(sent).rejects.toBe(failure);
        expect(await database.ids()).toEqual([]);
      });

      inA('gets its isolation, or is refused in a weaker command', async () => {
        const read = () => notes.transaction(isolation, 'serializable');
        expect(await read()).toBe('serializable');
        expect(await app.mediator.send(serializable(read))).toBe('serializable');
        await expect(app.command(read)).rejects.toBeInstanceOf(IsolationMismatchError);
      });
    });

    describe('tenants', () => {
      beforeEach(() =>
        database.sql(
          "insert into note values ('ax', 'a', 'x'), ('ay', 'a', 'y'), ('bx', 'b', 'x')",
        ),
      );

      it('each read their own rows, on two levels, at the same time', async () => {
        const tenants = [A, { id: 'a', space: 'y' }, { id: 'a', space: WHOLE_TENANT }, B];
        for (const via of [(work) => work(), app.query, app.command]) {
          const seen = await Promise.all(tenants.map((each) => app.as(each, () => via(notes.ids))));
          expect(seen).toEqual([['ax'], ['ay'], ['ax', 'ay'], ['bx']]);
        }
      });

      it('get new rows, also from a query that is returned unawaited', async () => {
        await app.context.run({ tenant: B }, () => notes.add('new'));
        expect(
          await database.sql("select id, tenant_id, space from note where id = 'new'"),
        ).toEqual([{ id: 'new', tenant_id: 'b', space: 'x' }]);
      });

      inA("cannot write another's rows", async () => {
        for (const values of [
          { tenantId: 'b', space: 'x' },
          { tenantId: 'a', space: 'y' },
        ]) {
          const sent = app.command(() => notes.add('foreign', values));
          await expect(sent).rejects.toBeInstanceOf(CrossTenantWriteError);
        }
        await app.command(() => notes.sql('delete from note'));
        expect(await database.ids()).toEqual(['ay', 'bx']);
      });

      it('are needed, with each level', async () => {
        for (const tenant of [undefined, { id: 'a' }]) {
          const sent = app.as(tenant, () => app.query(notes.ids));
          await expect(sent).rejects.toBeInstanceOf(MissingTenantError);
        }
        expect(await outcome(notes.sql('select id from note'))).not.toBe('resolved');
      });

      inA('are left only inside acrossTenants', async () => {
        const read = async () => [await app.across(notes.ids), await notes.ids()];
        for (const seen of [await read(), await app.command(read)]) {
          expect(seen).toEqual([['ax', 'ay', 'bx'], ['ax']]);
        }
      });
    });

    describe('a timeout', () => {
      inA('cancels the statement, and stores nothing', async () => {
        const slow = (through: Notes) => through.add('1').then(() => through.sql(SLEEP));
        const results = await Promise.all([
          outcome(app.mediator.send(timed(() => notes.transaction(slow)))),
          outcome(app.mediator.send(timedQuery(() => notes.sql(SLEEP)))),
          outcome(app.command(() => app.mediator.send(timed(() => notes.sql(SLEEP))))),
        ]);
        for (const result of results) expect(result).toBeInstanceOf(MediatorTimeoutError);
        await until(async () => (await sleepers()).length === 0);
        expect(await database.ids()).toEqual([]);
      });
    });

    describe.each([
      ['a command', (work: (through: Notes) => Promise<unknown>) => app.command(() => work(notes))],
      ["the ORM's own transaction", (work) => notes.transaction(work)],
    ])('a lost connection in %s', (_name, transact) => {
      inA('fails that transaction alone', async () => {
        const result = await outcome(
          transact(async (through) => {
            await through.add('lost');
            const [{ pid }] = await through.sql('select pg_backend_pid() as pid');
            await database.sql('select pg_terminate_backend($1)', [pid]);
            await until(() => through.ids().then(() => false, Boolean));
          }),
        );
        expect(result).not.toBe('resolved');
        expect(result).not.toBeInstanceOf(CommitUnknownError);
        await transact((through) => through.add('next'));
        expect(await database.ids()).toEqual(['next']);
      });

      inA('is reported as unknown during the commit', async () => {
        const error = await outcome(transact((through) => through.add('hangs up')));
        expect(error.driverError ?? error).toBeInstanceOf(CommitUnknownError);
      });
    });

    describe('a stream', () => {
      beforeEach(() =>
        database.sql("insert into note values ('1', 'a', 'x'), ('2', 'b', 'x'), ('3', 'a', 'x')"),
      );

      it("gives its own tenant's rows, whoever reads it", async () => {
        const seen: string[] = [];
        const stream = app.context.run({ tenant: A }, () => app.mediator.stream(new Export()));
        await app.as(B, async () => {
          for await (const id of stream) seen.push(id, ...(await notes.ids()));
        });
        expect(seen).toEqual(['1', '2', '3', '2']);
      });

      inA('gives its connection back when the reader leaves', async () => {
        await database.sql("insert into note select 'n' || generate_series(1, 500), 'a', 'x'");
        for await (const id of app.mediator.stream(new Export())) {
          expect(id).toBe('1');
          break;
        }
      });

      inA('lets a command write between two rows', async () => {
        await app.command(async () => {
          for await (const id of notes.stream()) await notes.add(`${id} again`);
        });
        expect(await database.ids()).toEqual(['1', '1 again', '2', '3', '3 again']);
      });
    });

    describe('an idempotent command', () => {
      it('runs once for each tenant and key', async () => {
        const send = (tenant: object, id: string) =>
          app.as(tenant, () => app.mediator.send(new AddOnce(orm.name, id)));
        const results = await Promise.all([send(A, '1'), send(A, '1'), send(B, '1')]);
        expect(results).toEqual([{ added: '1' }, { added: '1' }, { added: '1' }]);
        await expect(send(A, '2')).rejects.toBeInstanceOf(IdempotencyConflictError);
        expect(await database.ids()).toEqual(['1 of a', '1 of b']);
      });

      it('keeps apart tenants whose levels are inherited, and so not in their JSON', async () => {
        for (const tenant of [A, B, { ...A, space: 'y' }, A]) {
          const command = new AddOnce(`${orm.name} inherited`, tenant.space);
          await app.as(Object.create(tenant), () => app.mediator.send(command));
        }
        expect(await database.ids()).toEqual(['x of a', 'x of b', 'y of a']);
      });

      inA('runs again after a rollback', async () => {
        const send = () => app.mediator.send(new AddOnce(`${orm.name} again`, '1'));
        await expect(app.command(() => send().then(fail))).rejects.toBe(failure);
        await send();
        expect(await database.ids()).toEqual(['1 of a']);
      });
    });

    it('runs a job in the levels that its tenant inherits', async () => {
      await database.sql('delete from jobs.job');
      await app.as(Object.create(B), () => app.mediator.enqueue(new AddNote('job')));
      await until(async () => (await jobs()).every((state) => state === 'completed'), 5000);
      expect(await database.sql('select tenant_id, space from note')).toEqual([
        { tenant_id: 'b', space: 'x' },
      ]);
    });

    it("runs a committed command's jobs and durable subscribers, in its tenant", async () => {
      await database.sql('delete from jobs.job');
      const produce = async (id: string) => {
        await app.mediator.enqueue(new AddNote(id));
        await app.mediator.publish(new NoteAdded(id));
      };
      await outcome(app.as(A, () => app.command(() => produce('lost').then(fail))));
      await app.as(B, () => app.command(() => produce('kept')));
      await until(async () => (await jobs()).every((state) => state === 'completed'));
      expect(await database.sql('select id, tenant_id from note order by id')).toEqual([
        { id: 'kept', tenant_id: 'b' },
        { id: 'kept copied', tenant_id: 'b' },
      ]);
    });
  });

  describe('with a replica', () => {
    beforeAll(async () => {
      const connection = { replicaUrl: replica.url };
      app = await startApp(orm, database, { connection, providers: [ExportHandler] });
      ({ notes } = app);
    });
    afterAll(() => app?.close());

    inA("reads the tenant's rows from it", async () => {
      expect(await app.query(notes.ids)).toEqual(['replica a']);
      expect(await Array.fromAsync(app.mediator.stream(new Export()))).toEqual(['replica a']);
    });

    inA('reads from the primary in a command, and after one', async () => {
      expect(await app.command(() => notes.add('1').then(notes.ids))).toEqual(['1']);
      expect(await app.query(notes.ids)).toEqual(['1']);
    });

    inA('reads from the primary after a write of its own', async () => {
      await notes.add('1');
      expect(await notes.ids()).toEqual(['1']);
    });
  });
});
