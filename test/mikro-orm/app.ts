import { randomBytes } from 'node:crypto';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, MikroORM, type Options, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  Command,
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  Notification,
  type NotificationOptions,
  Query,
  QueryHandler,
} from 'nestjs-mediator';
import {
  MikroOrmMediatorModule,
  type MikroOrmMediatorOptions,
  tenantRoleSql,
} from 'nestjs-mediator/mikro-orm';
import pg from 'pg';
import { createDatabase } from '../support/postgres.js';

export type Database = Awaited<ReturnType<typeof prepareDatabase>>;
export type App = Awaited<ReturnType<typeof startApp>>;

/** A database with the entities' schema and a tenant role. `sql` runs as the superuser. */
export async function prepareDatabase(entities: any[]) {
  const { url, drop } = await createDatabase();
  const role = `tenant_${randomBytes(6).toString('hex')}`;
  const orm = await MikroORM.init({ clientUrl: url, entities });
  await orm.schema.create();
  for (const statement of tenantRoleSql({ role })) await orm.em.execute(statement);
  await orm.close();

  const client = new pg.Client({ connectionString: url });
  await client.connect();
  return {
    url,
    role,
    entities,
    sql: async (text: string, values?: unknown[]): Promise<any[]> =>
      (await client.query(text, values)).rows,
    async drop() {
      await client.query(`drop owned by ${role} cascade; drop role ${role}`);
      await client.end();
      await drop();
    },
  };
}

export interface Setup extends ModuleMetadata {
  options?: MikroOrmMediatorOptions;
  orm?: Partial<Options>;
  onError?: (error: unknown) => void;
}

export function compile(
  database: Database,
  { options, orm, onError, imports = [], ...module }: Setup = {},
) {
  return Test.createTestingModule({
    ...module,
    imports: [
      MediatorModule.forRoot(onError ? { onError } : {}),
      MikroOrmModule.forRoot({
        driver: PostgreSqlDriver,
        clientUrl: database.url,
        entities: database.entities,
        logger: () => {},
        ...orm,
      }),
      MikroOrmMediatorModule.forRoot(options ?? { rowLevelSecurity: { role: database.role } }),
      ...imports,
    ],
  }).compile();
}

export async function startApp(database: Database, setup: Setup = {}) {
  const module = await compile(database, setup);
  try {
    await module.init();
  } catch (error) {
    await module.get(MikroORM).close();
    throw error;
  }
  return partsOf(module);
}

export function partsOf(module: Awaited<ReturnType<typeof compile>>) {
  return {
    module,
    em: module.get(EntityManager),
    orm: module.get(MikroORM),
    mediator: module.get(Mediator),
    context: module.get(MediatorContext),
    close: () => module.close(),
  };
}

@Injectable()
class RunsWork {
  handle(message: any) {
    return message.work();
  }
}

/** A message that carries its handler's body, so that a test reads top to bottom. */
function scripted(Base: any, declare: (message: any) => any, decorators: ClassDecorator[]) {
  class Message extends Base {
    constructor(readonly work: () => unknown) {
      super();
    }
  }
  class Handler extends RunsWork {}
  Reflect.decorate([declare(Message), ...decorators], Handler);
  return Object.assign((work: () => unknown): any => new Message(work), { Handler });
}

export const command = (...decorators: ClassDecorator[]) =>
  scripted(Command, CommandHandler, decorators);
export const query = (...decorators: ClassDecorator[]) => scripted(Query, QueryHandler, decorators);
export const event = (options: NotificationOptions, ...decorators: ClassDecorator[]) =>
  scripted(class {}, (message) => Notification(message, options), decorators);

export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

export async function until(condition: () => unknown) {
  const deadline = Date.now() + 20_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${String(condition)}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}
