import { Logger } from '@nestjs/common';
import { MediatorConfigurationError } from 'nestjs-mediator';
import { intercept } from '../intercept.js';
import { followOnPool } from '../transactions/by-hand.js';
import { type PgClient, type Pool, speaksProtocol } from '../wire/pg-internals.js';
import { Supply } from '../wire/supply.js';

/** One app's side of a pool. */
export interface Keeper {
  readonly isClosed: boolean;
  /** Whether the calling code is in one of this app's dispatches, transactions or tenants. */
  readonly isInUse: boolean;
  connect(supply: Supply): Promise<unknown>;
}

// A pool that a module exports outlives an app: tests start one app after another on it.
const bindings = new WeakMap<Pool, { readonly supply: Supply; keepers: Keeper[] }>();

/** Replaces the pool's `connect`, through which `pool.query` and every ORM get their clients. */
export function bindPool(given: unknown, keeper: Keeper): Supply {
  const pool = requirePool(given);
  let binding = bindings.get(pool);
  if (!binding) bindings.set(pool, (binding = takeOver(pool)));
  binding.keepers = [keeper, ...binding.keepers.filter((one) => one !== keeper && !one.isClosed)];
  return binding.supply;
}

function takeOver(pool: Pool): { readonly supply: Supply; keepers: Keeper[] } {
  // The class's method is read at each call, since tracing may replace it later.
  const holder = (
    Object.hasOwn(pool, 'connect') ? { ...pool } : Object.getPrototypeOf(pool)
  ) as Pool;
  const supply = new Supply(pool, () => holder.connect.call(pool) as Promise<PgClient>);
  const binding = { supply, keepers: [] as Keeper[] };

  pool.connect = (callback) => {
    const { keepers } = binding;
    const keeper =
      keepers.length === 1 && !keepers[0]!.isClosed
        ? keepers[0]
        : (keepers.find(({ isInUse }) => isInUse) ?? keepers.find(({ isClosed }) => !isClosed));
    if (!keeper) return holder.connect.call(pool, callback);
    const connecting = keeper.connect(supply) as Promise<{ release: unknown }>;
    if (!callback) return connecting;
    // Through a promise, the callback runs in its caller's context, whoever freed the connection.
    connecting.then(
      (client) => callback(undefined, client, client.release),
      (error: unknown) => callback(error, undefined, () => undefined),
    );
    return undefined;
  };
  intercept(pool as { query(...args: unknown[]): unknown }, 'query', (query, ...args) =>
    typeof args.at(-1) === 'function'
      ? query(...args)
      : followOnPool(args[0], () => query(...args)),
  );
  // With no listener, an idle connection that the server closes would end the process.
  pool.on('error', (error: Error) => {
    if (pool.listenerCount('error') > 1) return;
    new Logger('Postgres').warn(`An idle connection was lost: ${error.message}`);
  });
  return binding;
}

export function isPool(value: unknown): value is Pool {
  const pool = value as Partial<Pool> | null | undefined;
  return typeof pool?.connect === 'function' && typeof pool.Client === 'function' && !!pool.options;
}

function requirePool(value: unknown): Pool {
  if (isPool(value) && speaksProtocol(value)) return value;
  const name = isPool(value) ? 'a pool of pg-native' : driverName(value);
  throw new MediatorConfigurationError([
    `The mediator needs a pg.Pool to give statements their transaction and tenant, but got ${name}. ` +
      "Pass a Pool of the package 'pg', or poolOf() of a TypeORM DataSource or a Drizzle instance.",
  ]);
}

function driverName(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'function' && 'unsafe' in value) return 'a client of postgres.js';
  if (typeof value !== 'object') return `a ${typeof value}`;
  const name = (value.constructor as { name?: string } | undefined)?.name;
  return !name || name === 'Object' ? 'a plain object' : `an instance of ${name}`;
}
