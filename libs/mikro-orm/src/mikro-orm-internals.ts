// What this module knows of the inside of MikroORM 7. The specs in test/mikro-orm fail when one of
// these assumptions does.
import {
  type EntityManager,
  type EntityMetadata,
  MetadataStorage,
  type MikroORM,
  ReferenceKind,
  type SessionContext,
  TransactionContext,
  type UnitOfWork,
  wrap,
} from '@mikro-orm/core';
import type { PostgreSqlConnection, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { kernel } from 'nestjs-mediator/postgres';

export type Connection = PostgreSqlConnection;
export type Driver = PostgreSqlDriver;
export type Client = ReturnType<Connection['getClient']>;
export type BeginOptions = NonNullable<Parameters<Connection['begin']>[0]>;

export function driverOf(orm: MikroORM): Driver {
  return orm.em.getDriver() as Driver;
}

/** The primary, then the replicas. */
export function connectionsOf(orm: MikroORM): Connection[] {
  const { connection, replicas } = driverOf(orm) as unknown as {
    connection: Connection;
    replicas: Connection[];
  };
  return [connection, ...replicas];
}

/**
 * Calls `bind` with the connection's pool, and with each one that replaces it. It connects to
 * nothing. False means that the app gave MikroORM a Kysely client or dialect of its own.
 */
export async function onEachPool(
  connection: Connection,
  bind: (pool: unknown) => void,
): Promise<boolean> {
  await connection.initClient();
  kernel.intercept(connection, 'createKyselyDialect', (create, options) => {
    const { onPoolCreated: theirs } = (options ?? {}) as {
      onPoolCreated?: (pool: unknown) => unknown;
    };
    const onPoolCreated = (pool: unknown): unknown => (bind(pool), theirs?.(pool));
    return create({ ...options, onPoolCreated } as typeof options);
  });
  connection.ensureConnection = () => Promise.resolve();
  const asking = connection.getNativeClient();
  Reflect.deleteProperty(connection, 'ensureConnection');
  const pool = await asking.catch(() => undefined);
  if (pool) bind(pool);
  return pool !== undefined;
}

/** Gives this ORM's `EntityManager`, and so each fork of it, a subclass. Other ORMs are not affected. */
export function extendManager<Methods>(
  orm: MikroORM,
  extend: (Base: new () => Methods) => new () => Methods,
): void {
  const Base = orm.em.constructor as new () => Methods;
  const Extended = Object.defineProperty(extend(Base), 'name', { value: Base.name });
  Object.setPrototypeOf(orm.em, Extended.prototype as object);
}

/** Runs `fn` with every call on `em` going to `em` itself, whatever the current context is. */
export function pinned<Result>(em: EntityManager, fn: () => Result): Result {
  return TransactionContext.create(em, fn);
}

/** Whether `em` resolves the current context, as the injected one does and a plain fork does not. */
export function followsContext(orm: MikroORM, em: EntityManager): boolean {
  return pinned(orm.em, () => em.getContext(false)) === orm.em;
}

/** Another object that does the same, with an executor of its own. */
export function copyOf(client: Client): Client {
  return client.withPlugin({
    transformQuery: ({ node }) => node,
    transformResult: ({ result }) => Promise.resolve(result),
  });
}

type Derive = (...args: unknown[]) => Executor;

/** What runs a Kysely client's statements. */
interface Executor {
  executeQuery: (...args: unknown[]) => Promise<unknown>;
  provideConnection: (...args: unknown[]) => Promise<unknown>;
  stream: (...args: unknown[]) => AsyncIterableIterator<unknown>;
  withPlugin: Derive;
  withPluginAtFront: Derive;
  withoutPlugins: Derive;
}

export function executorOf(client: Client): Executor {
  return (client as unknown as { getExecutor(): Executor }).getExecutor();
}

/** With `sessionContext: 'connection'`, lets `choose` pick what is sent when a client is taken. */
export function onEachSessionReset(
  orm: MikroORM,
  choose: (statements: unknown[]) => unknown[],
): void {
  for (const connection of connectionsOf(orm)) {
    kernel.intercept(
      connection as unknown as { buildConnectionSessionStatements(session: unknown): unknown[] },
      'buildConnectionSessionStatements',
      (build, session) => choose(build(session)),
    );
  }
}

/** Whether a new entity still lacks a required value, so that a flush would refuse it. */
export function hasIncompleteEntity(em: EntityManager): boolean {
  return [...em.getUnitOfWork(false).getPersistStack()].some((entity) => {
    const { __meta: meta, __managed: isStored } = wrap(entity, true);
    return (
      !isStored &&
      meta.props.some(
        (prop) =>
          entity[prop.name] == null &&
          !(prop.nullable || prop.autoincrement || prop.generated || prop.onCreate) &&
          !(prop.default || prop.defaultRaw || prop.embedded || prop.persist === false) &&
          prop.kind !== ReferenceKind.ONE_TO_MANY &&
          prop.kind !== ReferenceKind.MANY_TO_MANY &&
          prop.name !== meta.root.discriminatorColumn,
      )
    );
  });
}

/** The current context's unit of work, or the global one where there is no context. */
export function currentUnitOfWork(orm: MikroORM): UnitOfWork {
  return orm.em.getContext(false).getUnitOfWork(false);
}

/** An empty fork of exactly `em`, which resolves the current context as the injected one does. */
export function forkOf(em: EntityManager): EntityManager {
  return em.fork({ disableContextResolution: true, useContext: true });
}

/** Sets the app's own session variables and role in the current transaction. */
export function applySession(connection: Connection, session: SessionContext): Promise<void> {
  const target = connection as unknown as {
    applySessionContext(client: unknown, session: SessionContext): Promise<void>;
  };
  return target.applySessionContext(connection.getClient(), session);
}

/** Whether `em.transactional()` is the caller, and not a flush, a single statement or a migration. */
export function isExplicitTransaction(options: BeginOptions): boolean {
  return 'propagation' in options;
}

/** The `EntityManager` that begins a transaction, where one does. */
export function managerBehind({ eventBroadcaster }: BeginOptions): EntityManager | undefined {
  return (eventBroadcaster as { em?: EntityManager } | undefined)?.em;
}

/** The driver and the query builder pass `execute` and `stream` all five arguments. An app does not. */
export function isManagersCall(args: readonly unknown[]): boolean {
  return args.length === 5;
}

/** Calls `watch` when a flush has sent its statements and run its entities' hooks. */
export function afterStatements(uow: UnitOfWork, watch: () => void): void {
  kernel.intercept(
    uow as unknown as { persistToDatabase(...args: unknown[]): Promise<void> },
    'persistToDatabase',
    (persist, ...args) => persist(...args).then(watch),
  );
}

/** Calls `watch` as each flush ends, just before the unit of work forgets what it was given. */
export function beforeCleanUp(uow: UnitOfWork, watch: () => (() => void) | undefined): void {
  kernel.intercept(
    uow as unknown as { postCommitCleanup(): void },
    'postCommitCleanup',
    (clean) => {
      const after = watch();
      clean();
      after?.();
    },
  );
}

/** What the decorators have recorded for a class so far. Discovery works on a copy. */
export function declaredMetadata(target: object): EntityMetadata {
  return (target as Record<symbol, EntityMetadata>)[MetadataStorage.META_SYMBOL]!;
}
