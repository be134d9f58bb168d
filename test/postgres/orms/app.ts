import { randomBytes } from 'node:crypto';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  QueryHandler,
} from 'nestjs-mediator';
import {
  type DatabaseOptions,
  InTransaction,
  tenantPolicySql,
  tenantRoleSql,
  TenantScope,
  WithoutTransaction,
} from 'nestjs-mediator/postgres';
import pg from 'pg';
import { createDatabase } from '../../support/postgres.js';
import { type Connection, NOTES, type Notes, type Orm, POOL } from './orm.js';

export type Database = Awaited<ReturnType<typeof prepareDatabase>>;
export type App = Awaited<ReturnType<typeof startApp>>;

export const A = { id: 'a', space: 'x' };
export const B = { id: 'b', space: 'x' };

/** `note` has two levels of tenant, and `tag` one. `sql` runs as the superuser. */
export async function prepareDatabase(role = `tenant_${randomBytes(6).toString('hex')}`) {
  const { url, drop } = await createDatabase();
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  const sql = async (text: string, values?: unknown[]) => (await client.query(text, values)).rows;
  await sql(
    [
      `alter database ${client.database} set synchronous_commit = off`,
      'set synchronous_commit = off',
      'create table note (id text collate "C" primary key, tenant_id text not null, space text not null, text text)',
      'create table tag (id text primary key, tenant_id text not null, note_id text not null references note)',
      ...tenantRoleSql({ role }),
      ...tenantPolicySql({ table: 'note' }),
      ...tenantPolicySql({ table: 'note', column: 'space', level: 'space' }),
      ...tenantPolicySql({ table: 'tag' }),
    ].join(';'),
  );
  return {
    url,
    role,
    sql,
    ids: async () => (await sql('select id from note order by id')).map(({ id }) => id),
    clear: () => sql('delete from tag; delete from note'),
    async drop() {
      await sql(`drop owned by ${role} cascade`);
      // A replica's database shares the role, and the last of the two drops it.
      await sql(`drop role ${role}`).catch((error) => expect(error.code).toBe('2BP01'));
      await client.end();
      await drop();
    },
  };
}

@Injectable()
class RunsWork {
  handle(message: any) {
    return message.work();
  }
}

/** A message that carries its handler's body, so that a test reads top to bottom. */
export function scripted(declare: (message: any) => any, ...decorators: ClassDecorator[]) {
  class Message {
    constructor(readonly work: () => unknown) {}
  }
  class Handler extends RunsWork {}
  const declared = [declare, ...decorators] as const;
  Reflect.decorate([declare(Message), ...decorators], Handler);
  return Object.assign((work: () => unknown): any => new Message(work), { Handler, declared });
}

export const SENDS = {
  command: scripted(CommandHandler),
  savepoint: scripted(CommandHandler, InTransaction({ propagation: 'savepoint' })),
  apart: scripted(CommandHandler, InTransaction({ propagation: 'new' })),
  without: scripted(CommandHandler, WithoutTransaction()),
  query: scripted(QueryHandler),
};

export interface Setup extends ModuleMetadata {
  connection?: Partial<Connection>;
  options?: DatabaseOptions;
}

export async function startApp(orm: Orm, database: Database, setup: Setup = {}) {
  const { options = { rowLevelSecurity: { role: database.role } } } = setup;
  const own = orm.module({ url: database.url, max: 6, ...setup.connection }, options);
  const reported: unknown[] = [];
  const module = await Test.createTestingModule({
    imports: [
      MediatorModule.forRoot({ onError: (error) => void reported.push(error) }),
      ...own.imports!,
      ...(setup.imports ?? []),
    ],
    providers: [
      ...own.providers!,
      ...Object.values(SENDS).map(({ Handler }) => Handler),
      ...(setup.providers ?? []),
    ],
  })
    .setLogger({ log() {}, warn() {}, error() {} })
    .compile();
  const pool = module.get<pg.Pool>(POOL);
  await module.init().catch(async (error) => {
    await pool.end();
    throw error;
  });
  const [mediator, context] = [module.get(Mediator), module.get(MediatorContext)];
  const sender = (kind: keyof typeof SENDS) => (work: () => unknown) =>
    mediator.send<any>(SENDS[kind](work));
  return {
    module,
    mediator,
    context,
    pool,
    reported,
    notes: module.get<Notes>(NOTES),
    command: sender('command'),
    savepoint: sender('savepoint'),
    apart: sender('apart'),
    without: sender('without'),
    query: sender('query'),
    as: (tenant: any, work: () => any) => context.run({ tenant }, async () => await work()),
    across: (work: () => any) => module.get(TenantScope).acrossTenants(work),
    close: () => module.close(),
  };
}

/** What is wrong with a pool that nobody uses: connections that are out, or that keep something. */
export async function leftOn(pool: pg.Pool): Promise<unknown[]> {
  await until(() => pool.idleCount === pool.totalCount && pool.waitingCount === 0, 5000);
  // The class's own method gives the real connections.
  const connect = (): Promise<pg.PoolClient> => Object.getPrototypeOf(pool).connect.call(pool);
  const clients = await Promise.all(Array.from({ length: pool.idleCount }, connect));
  try {
    const found = await Promise.all(
      clients.map((client) =>
        client.query(`select current_user, current_setting('mikro.tenant_rows.id', true) as tenant
          where current_user <> session_user or now() <> statement_timestamp()
          or concat(current_setting('mikro.tenant_rows.id', true), current_setting('mikro.tenant_rows.space', true)) <> ''`),
      ),
    );
    return found.flatMap(({ rows }) => rows);
  } finally {
    for (const client of clients) client.release();
  }
}

export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

export async function until(condition: () => unknown, limit = 20_000) {
  const deadline = Date.now() + limit;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${String(condition)}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}
