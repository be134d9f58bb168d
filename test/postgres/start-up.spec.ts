import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { MissingTenantError } from 'nestjs-mediator';
import * as mikroOrm from 'nestjs-mediator/mikro-orm';
import * as postgres from 'nestjs-mediator/postgres';
import pg from 'pg';
import { type NotesDatabase, prepareNotes, startOnPool } from './plain-app.js';

const { PostgresModule, tenantPolicySql, TenantScope, WHOLE_TENANT } = postgres;

let db: NotesDatabase;
let pool: pg.Pool;
beforeAll(async () => {
  db = await prepareNotes();
  pool = new pg.Pool({ connectionString: db.url });
});
afterAll(async () => {
  await pool.end();
  await db.drop();
});
afterEach(() => db.sql('drop table if exists extra cascade; drop view if exists shown cascade'));

const start = (except?: string[], on = pool) =>
  startOnPool({ pool: on, rowLevelSecurity: { role: db.role, except } });
const starts = async (except?: string[]) => (await start(except)).module.close();
const protect = (options: postgres.TenantPolicyOptions) =>
  db.sql(tenantPolicySql(options).join(';'));

it('exports the very objects that /mikro-orm does', () => {
  const shared = Object.keys(mikroOrm).filter((name) => name in postgres);
  expect(shared).toHaveLength(14);
  for (const name of shared) expect(Reflect.get(postgres, name)).toBe(Reflect.get(mikroOrm, name));
});

it.each([
  ['a table', 'create table extra (tenant_id text)', 'extra'],
  ["a table in TypeORM's spelling", 'create table extra ("tenantId" text)', 'extra'],
  ['a view', 'create view shown as select * from note', 'shown'],
  ['a view that hides the column', 'create view shown as select text from note', 'shown'],
  [
    'a materialized view',
    'create view shown with (security_invoker) as select text from note; create materialized view kept as select * from shown',
    'kept',
  ],
  [
    'a partition',
    `create table extra (tenant_id text) partition by list (tenant_id); create table part partition of extra default;
     ${tenantPolicySql({ table: 'extra' }).join(';')}`,
    'part',
  ],
])("fails for %s that shows every tenant's rows, unless it is listed", async (_name, sql, name) => {
  await db.sql(sql);
  await expect(starts()).rejects.toMatchObject({
    problems: [expect.stringMatching(new RegExp(`"public"."${name}".*rowLevelSecurity.except`))],
  });
  await starts([name]);
  await starts([`public.${name}`]);
  await db.sql(`revoke all on ${name} from ${db.role}`);
  await starts();
});

it('fails for a role that was granted nothing, as by a login that does not own the tables', async () => {
  await db.sql(`revoke all on note from ${db.role}`);
  await expect(starts()).rejects.toThrow(
    /no right to use the table "public"."note".*owns the table/,
  );
  await db.sql(postgres.tenantRoleSql({ role: db.role }).join(';'));
});

it('serves tenants for a login that does not own the tables, and says what it cannot do', async () => {
  const login = `${db.role}_login`;
  await db.sql(`create role ${login} login password 'secret' in role ${db.role}`);
  const { href } = Object.assign(new URL(db.url), { username: login, password: 'secret' });
  const own = new pg.Pool({ connectionString: href });
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
  const { module, context } = await start(undefined, own);
  const read = () => own.query('select * from note');
  expect(warn.mock.calls).toEqual([[expect.stringContaining('acrossTenants() will fail')]]);
  expect((await context.run({ tenant: { id: 'a' } }, read)).rows).toEqual([]);
  await expect(module.get(TenantScope).acrossTenants(read)).rejects.toThrow('does not own');
  warn.mockRestore();
  await module.close();
  await own.end();
  await db.sql(`drop role ${login}`);
});

it('fails for a pool whose statements skip the gate', async () => {
  const side = new pg.Pool({ connectionString: db.url });
  const own = Object.assign(new pg.Pool({ connectionString: db.url }), {
    query: side.query.bind(side),
  });
  await expect(start(undefined, own)).rejects.toThrow(/did not share their transaction[^]*ran as/);
  await Promise.all([side.end(), own.end()]);
});

it('names the module and the setting when the database is not there', async () => {
  const own = new pg.Pool({ connectionString: `${db.url}_missing` });
  await expect(start(undefined, own)).rejects.toThrow(
    /PostgresModule cannot reach the database: .*_missing.* pool option/,
  );
  await own.end();
});

it.each([
  [() => ({ pool: new pg.Client() }), 'an instance of Client'],
  [() => ({ pool: undefined }), 'but got undefined'],
  [() => ({ pool, rowLevelSecurty: {} }), 'has no option rowLevelSecurty'],
  [() => ({ pool, rowLevelSecurity: { role: 'none' } }), 'rowLevelSecurity.role is "none"'],
])('refuses a bad option from a factory (%#)', async (useFactory: any, problem) => {
  const imports = [PostgresModule.forRootAsync({ useFactory })];
  await expect(Test.createTestingModule({ imports }).compile()).rejects.toThrow(problem);
});

it('leaves the pool to the login for migrations before the start, and after the end', async () => {
  const read = () => pool.query('select * from note');
  const migrate = { provide: 'migrations', useValue: { onModuleInit: read } };
  const options = { pool, rowLevelSecurity: { role: db.role } };
  const { module } = await startOnPool(options, { providers: [migrate] });
  await expect(read()).rejects.toThrow(MissingTenantError);
  await module.close();
  expect((await read()).rows).toEqual([]);
});

describe('tenantPolicySql', () => {
  const levels = [
    { table: 'extra', column: 'Work"space', type: 'bigint' },
    { table: 'extra', schema: 'public', column: 'area', type: 'uuid', level: 'areaId' },
  ];

  it.each([[levels], [levels.toReversed()]])(
    'binds two levels, in any order and twice (%#)',
    async (each) => {
      await db.sql('create table extra ("Work""space" bigint not null, area uuid not null)');
      for (const options of [...each, ...each]) await protect(options);
      const { module, context } = await start();
      const [one, two] = ['a', 'b'].map(
        (letter) => `${letter.repeat(8)}-0000-0000-0000-000000000000`,
      );
      const run = (id: string, areaId: string | undefined, sql: string) =>
        context.run({ tenant: { id, areaId } }, () => pool.query(sql));
      const count = async (id: string, area?: string) =>
        (await run(id, area, 'table extra')).rowCount;

      for (const [id, area] of [
        ['1', one],
        ['1', two],
        ['2', one],
      ]) {
        await run(id!, area, 'insert into extra default values');
      }
      expect([
        await count('1', one),
        await count('1', one!.toUpperCase()),
        await count('1', WHOLE_TENANT),
        await count('2', two),
      ]).toEqual([1, 1, 2, 0]);
      await expect(count('1')).rejects.toThrow(MissingTenantError);
      await expect(run('1', one, `update extra set area = '${two}'`)).rejects.toThrow(
        postgres.CrossTenantWriteError,
      );
      await module.close();
    },
  );

  it.each([{ type: 'varchar(2)' }, { level: "x'" }, { table: '' }])('refuses %j', (options) => {
    expect(() => tenantPolicySql({ table: 'note', ...options })).toThrow('cannot use');
  });
});
