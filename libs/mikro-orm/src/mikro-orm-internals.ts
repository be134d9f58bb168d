import {
  type EntityManager,
  type EntityMetadata,
  MetadataStorage,
  type MikroORM,
  type SessionContext,
  TransactionContext,
  TransactionEventBroadcaster,
  type UnitOfWork,
  Utils,
} from '@mikro-orm/core';
import type { PostgreSqlConnection, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { intercept } from './intercept.js';

export type Connection = PostgreSqlConnection;
export type Driver = PostgreSqlDriver;
export type BeginOptions = NonNullable<Parameters<Connection['begin']>[0]>;

/** Leaves out the statement that sets a new transaction's session, where `isSet` says it is set. */
export function skipSessionStatement(
  connection: Connection,
  isSet: (session: SessionContext) => boolean,
): void {
  const target = connection as unknown as {
    applySessionContext(transaction: unknown, session: SessionContext, logging: unknown): unknown;
  };
  intercept(target, 'applySessionContext', (apply, transaction, session, logging) =>
    isSet(session) ? undefined : apply(transaction, session, logging),
  );
}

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

/** Runs `fn` with every call on `em` going to `em` itself, whatever the current context is. */
export function pinned<Result>(em: EntityManager, fn: () => Result): Result {
  return TransactionContext.create(em, fn);
}

/** The current context's unit of work, or the global one where there is no context. */
export function currentUnitOfWork(orm: MikroORM): UnitOfWork {
  return orm.em.getContext(false).getUnitOfWork(false);
}

/** An empty fork of exactly `em`, which resolves the current context as the injected one does. */
export function forkOf(em: EntityManager): EntityManager {
  return em.fork({ disableContextResolution: true, useContext: true });
}

/** The options with which `em.transactional()` would begin a transaction for `em`. */
export function explicitTransaction(em: EntityManager): BeginOptions {
  return {
    propagation: 'nested',
    eventBroadcaster: new TransactionEventBroadcaster(em),
  } as BeginOptions;
}

/** Whether `em.transactional()` is the caller, and not a flush, a single statement or a migration. */
export function isExplicitTransaction(options: BeginOptions): boolean {
  return 'propagation' in options;
}

/** The setting that the policy of an `rls` filter reads for one of the filter's arguments. */
export function settingName(filter: string, argument: string): string {
  return Utils.getRlsSettingName(filter, argument);
}

/** What the decorators have recorded for a class so far. Discovery works on a copy. */
export function declaredMetadata(target: object): EntityMetadata {
  return (target as Record<symbol, EntityMetadata>)[MetadataStorage.META_SYMBOL]!;
}
