import { EventEmitter } from 'node:events';
import { MikroORM as CoreORM, defineEntity, MetadataStorage, p } from '@mikro-orm/core';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroORM } from '@mikro-orm/postgresql';
import { Test } from '@nestjs/testing';
import { MediatorConfigurationError, MediatorModule, SqlDatabase } from 'nestjs-mediator';
import {
  Idempotent,
  InTransaction,
  TenantScope,
  TenantScoped,
  tenantRoleSql,
  WithoutTransaction,
} from 'nestjs-mediator/mikro-orm';
import pg from 'pg';
import {
  command,
  compile,
  type Database,
  partsOf,
  prepareDatabase,
  query,
  type Setup,
  startApp,
} from './app.js';
import { entities, Project } from './entities.js';

let db: Database;
beforeAll(async () => void (db = await prepareDatabase(entities)));
afterAll(() => db.drop());

const start = (setup?: Setup) => startApp(db, setup).then((app) => app.close());

describe('start-up', () => {
  it('refuses, even before init(), a scoped class whose mapping ignores decorators', async () => {
    @TenantScoped()
    class Item {
      id!: number;
      tenantId!: string;
    }
    const properties = { id: p.integer().primary(), tenantId: p.text() };
    const orm = { entities: [defineEntity({ class: Item, properties })] };
    await expect(compile(db, { orm, options: {} })).rejects.toThrow(/Item.*Map it with @Entity/);
  });

  it.each([
    [
      'is a superuser',
      'alter role ROLE superuser',
      'alter role ROLE nosuperuser',
      /superuser or has BYPASSRLS/,
    ],
    [
      'has BYPASSRLS',
      'alter role ROLE bypassrls',
      'alter role ROLE nobypassrls',
      /superuser or has BYPASSRLS/,
    ],
    [
      'does not exist',
      'alter role ROLE rename to ROLE_x',
      'alter role ROLE_x rename to ROLE',
      /does not exist/,
    ],
    [
      'owns a table',
      'alter table tag owner to ROLE',
      'alter table tag force row level security',
      /owns the table "public"."tag"/,
    ],
    [
      'meets a table with security off',
      'alter table task disable row level security',
      'alter table task enable row level security',
      /"task" does not enforce/,
    ],
    [
      "meets a table without an inner level's policy",
      'alter policy "tenant_required_namespaceId" on document rename to other',
      'alter policy other on document rename to "tenant_required_namespaceId"',
      /"document" does not enforce/,
    ],
    [
      'meets a wider policy',
      'create policy everyone on project using (true)',
      'alter policy everyone on project to pg_monitor',
      /"everyone" on "public"."project"/,
    ],
  ])('fails while the role %s', async (_name, spoil, mend, problem) => {
    await db.sql(spoil.replaceAll('ROLE', db.role));
    const error = await start().catch((error) => error);
    await db.sql(mend.replaceAll('ROLE', db.role));
    expect(error).toBeInstanceOf(MediatorConfigurationError);
    expect(error.problems).toEqual([expect.stringMatching(problem)]);
    await start();
  });

  it('fails on entities that cannot be scoped as they ask', async () => {
    @Entity()
    @TenantScoped()
    class Unmarked {
      @PrimaryKey({ type: 'integer' }) id!: number;
    }
    @Entity({ policies: [] })
    @TenantScoped()
    class Replaced {
      @PrimaryKey({ type: 'integer' }) id!: number;
      @Property({ type: 'text' }) tenantId!: string;
    }
    await expect(start({ orm: { entities: [Unmarked] } })).rejects.toThrow(
      'Unmarked is @TenantScoped() on "tenantId"',
    );
    await expect(start({ orm: { entities: [Replaced] } })).rejects.toThrow(
      'Put @TenantScoped() above @Entity()',
    );
    expect(() => TenantScoped()(Replaced)).toThrow('twice');
    expect(() => TenantScoped({ level: "x'" })(Replaced)).toThrow(
      'cannot name a PostgreSQL setting',
    );
  });

  it.each<[Setup, string]>([
    [{ options: { transactional: 'never' as never } }, 'transactional is "never"'],
    [
      { options: { rowLevelSecurity: { role: undefined as never } } },
      'rowLevelSecurity.role is undefined',
    ],
    [{ options: { idempotency: { retention: 0 } } }, 'idempotency.retention is 0'],
    [{ orm: { sessionContext: 'connection' } }, "Remove MikroORM's sessionContext"],
    [
      { providers: [command(InTransaction({ propagation: 'nested' as never })).Handler] },
      "propagation: 'nested'",
    ],
    [
      { providers: [command(InTransaction({ isolation: 'snapshot' as never })).Handler] },
      "isolation: 'snapshot'",
    ],
    [
      { providers: [command(Idempotent(), WithoutTransaction()).Handler] },
      'and @WithoutTransaction',
    ],
    [{ providers: [query(Idempotent()).Handler] }, 'which is for commands'],
  ])('fails on a bad option (%#)', async (setup, problem) => {
    await expect(start(setup)).rejects.toThrow(problem);
  });

  it.each([InTransaction(), Idempotent()])(
    'fails on a decorator whose module is missing (%#)',
    async (decorator) => {
      const module = await Test.createTestingModule({
        imports: [MediatorModule],
        providers: [command(decorator).Handler],
      }).compile();
      await expect(module.init()).rejects.toThrow('Import MikroOrmMediatorModule');
    },
  );
});

it('refuses a scoped entity in an ORM that the module does not know', async () => {
  const orm = await MikroORM.init({ clientUrl: db.url, entities });
  await expect(orm.em.fork().find(Project, {})).rejects.toThrow(
    'Import MikroOrmMediatorModule.forRoot()',
  );
  await orm.close();
});

it('dispatches from a testing module that was only compiled', async () => {
  const Do = command(Idempotent(() => 'key'));
  const { context, mediator, em, close } = partsOf(await compile(db, { providers: [Do.Handler] }));
  let runs = 0;
  const message = Do(() => em.create(Project, { name: `run ${++runs}` }).name);
  Object.defineProperty(message, 'work', { enumerable: false });
  const send = () => context.run({ tenant: { id: 'compiled' } }, () => mediator.send(message));
  expect([await send(), await send()]).toEqual(['run 1', 'run 1']);
  await close();
});

it('sets the role up for a user that is no superuser, who then works under it', async () => {
  const [user, role] = [`${db.role}_user`, `${db.role} role`];
  await db.sql(
    `create role ${user} login createrole password 'secret'; create schema own authorization ${user}`,
  );
  const url = Object.assign(new URL(db.url), { username: user, password: 'secret' }).href;
  const orm = { clientUrl: url, entities, schema: 'own' };
  const Do = command();
  const setup = { orm, providers: [Do.Handler] };
  try {
    await expect(start(setup)).rejects.toThrow('cannot switch to the role');

    const migrator = await MikroORM.init(orm);
    const statements = tenantRoleSql({ role, schemas: ['own'] });
    for (const statement of [...statements, ...statements]) await migrator.em.execute(statement);
    // Tables that a later migration adds are granted too.
    await migrator.em.execute(
      (await migrator.schema.getCreateSchemaSQL({ wrap: false })).replace(/create schema .*/, ''),
    );
    await migrator.close();

    const { context, mediator, em, module, close } = await startApp(db, {
      ...setup,
      options: { rowLevelSecurity: { role } },
    });
    const send = (id: string, work: () => unknown) =>
      context.run({ tenant: { id } }, () => mediator.send(Do(work)));
    const list = () => em.execute('select name, current_user from own.project');
    for (const id of ['a', 'b']) await send(id, () => em.create(Project, { name: id }));
    expect(await send('a', list)).toEqual([{ name: 'a', current_user: role }]);
    expect(await module.get(TenantScope).acrossTenants(list)).toHaveLength(2);
    await expect(send('a', () => em.execute('truncate own.task'))).rejects.toThrow(
      'permission denied',
    );
    await close();
  } finally {
    await db.sql(`drop owned by ${user} cascade; drop role if exists "${role}"; drop role ${user}`);
  }
  expect(() => tenantRoleSql({ role: 'x"; drop table project; --' })).toThrow('cannot use');
});

it("offers the database to a job engine, as the login role and in the command's transaction", async () => {
  const Do = command();
  const { context, mediator, em, module, close } = await startApp(db, { providers: [Do.Handler] });
  const database = module.get(SqlDatabase);
  const who = 'select current_user as name, txid_current()::text as transaction';
  const [own, tenant]: any = await context.run({ tenant: { id: 'a' } }, () =>
    mediator.send(
      Do(async () => [
        (await database.currentTransaction()!.executeSql(who)).rows[0],
        (await em.execute(who))[0],
      ]),
    ),
  );
  expect(tenant).toEqual({ name: db.role, transaction: own.transaction });
  expect(own.name).toBe(new URL(db.url).username);
  expect(database.currentTransaction()).toBeUndefined();

  const pool = new pg.Pool(await database.connectionOptions());
  expect((await pool.query('select current_database()')).rows).toEqual(
    await db.sql('select current_database()'),
  );
  await pool.end();
  await close();
});

describe('what the adapters assume', () => {
  let orm: MikroORM;
  beforeAll(
    async () => void (orm = await MikroORM.init({ clientUrl: db.url, entities, pool: { max: 2 } })),
  );
  afterAll(() => orm.close());

  it('MikroORM keeps its connections, metadata and context where they are looked for', () => {
    expect(orm).toBeInstanceOf(CoreORM);
    expect(orm.em.getDriver()).toMatchObject({ connection: orm.em.getConnection(), replicas: [] });
    expect((Project as any)[MetadataStorage.META_SYMBOL].policies).toEqual([]);
    expect(orm.em.getContext(false)).toBe(orm.em);
  });

  it('only em.transactional() begins a transaction with a propagation', async () => {
    const connection = orm.em.getConnection();
    const begin = connection.begin.bind(connection);
    const explicit: boolean[] = [];
    connection.begin = (options = {}) => (explicit.push('propagation' in options), begin(options));
    await orm.em.transactional(() => {});
    const em = orm.em.fork();
    em.create(Project, { name: 'flushed', tenantId: 'x' });
    await em.flush();
    expect(explicit).toEqual([true, false]);
  });

  it('Kysely keeps the place of a connection that dies in a transaction', async () => {
    const connection = orm.em.getConnection();
    const pool = await connection.getNativeClient();
    const [[client], transaction] = await Promise.all([
      EventEmitter.once(pool, 'acquire'),
      connection.begin(),
    ]);
    await db.sql('select pg_terminate_backend($1, 10000)', [client.processID]);
    await expect(connection.rollback(transaction)).rejects.toThrow();
    expect(pool.totalCount - pool.idleCount).toBe(1);
    client.release(true);
  });
});
