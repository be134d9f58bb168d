import { AsyncLocalStorage } from 'node:async_hooks';
import type { MikroORM } from '@mikro-orm/core';
import { MediatorConfigurationError, type MediatorContext } from 'nestjs-mediator';
import { kernel } from 'nestjs-mediator/postgres';
import { type Connection, connectionsOf, onEachPool } from './mikro-orm-internals.js';
import type { Scopes } from './tenancy/scopes.js';

/** Puts each of MikroORM's pools behind a gate. */
export async function openGate(
  orm: MikroORM,
  context: MediatorContext,
  places: kernel.Places,
  scopes: Scopes,
): Promise<kernel.Gate> {
  const gate = new kernel.Gate(context, places, scopes);
  gate.streamsFromReplica = orm.config.get('preferReadReplicas') ?? true;
  for (const [index, connection] of connectionsOf(orm).entries()) {
    const bind = (pool: unknown): void => gate.bind(pool, index === 0 ? 'primary' : 'replica');
    if (!(await onEachPool(connection, bind))) bind(await poolBehind(connection));
  }
  return gate;
}

interface PoolPrototype {
  connect: (this: object, ...args: unknown[]) => unknown;
}

/** Kysely keeps its pool private, so this watches which pool one statement asks for a client. */
async function poolBehind(connection: Connection): Promise<object> {
  const watching = new AsyncLocalStorage<{ pool?: object }>();
  const seen: { pool?: object } = {};
  const pg = await import('pg').catch(() => undefined);
  const shared = (pg && Object.getPrototypeOf(pg.default.Pool.prototype)) as
    PoolPrototype | undefined;
  if (shared) {
    const { connect } = shared;
    const watch: PoolPrototype['connect'] = function (...args) {
      const asking = watching.getStore();
      if (!asking) return connect.apply(this, args);
      asking.pool = this;
      return Promise.reject(new Error('The pool is found, so no statement is needed.'));
    };
    shared.connect = watch;
    const statement = connection.getClient().selectNoFrom((build) => build.lit(1).as('one'));
    await watching.run(seen, () => statement.execute()).catch(() => undefined);
    if (shared.connect === watch) shared.connect = connect;
    watching.disable();
  }
  if (seen.pool) return seen.pool;
  throw new MediatorConfigurationError([
    "MikroORM's driverOptions hold a Kysely client or dialect that has no pg.Pool, so its statements would get no transaction and no tenant. " +
      "Use Kysely's PostgresDialect with a Pool of the package 'pg'.",
  ]);
}
