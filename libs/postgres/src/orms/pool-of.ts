import { MediatorConfigurationError } from 'nestjs-mediator';
import { isPool } from '../gate/binding.js';
import { clientOf, isDrizzle, kindOf } from './drizzle-internals.js';
import type { PgPool } from './pg-pool.js';
import { rememberSource } from './sources.js';
import { isDataSource } from './typeorm-internals.js';

/** The pool of an initialized TypeORM `DataSource`, or of a Drizzle instance. */
export function poolOf(source: object): PgPool {
  const pool = find(source);
  rememberSource(pool, source);
  return pool;
}

function find(source: object): PgPool {
  const isObject = typeof source === 'object' && source !== null;
  if (isObject && isDataSource(source)) {
    const { driver, options } = source;
    if (isPool(driver.master)) return driver.master;
    refuse(
      options.type === 'postgres'
        ? 'a DataSource that is not initialized. Await its initialize() first.'
        : `a DataSource of the type '${options.type}', which has no pg.Pool. Use the type 'postgres'.`,
    );
  }
  if (isObject && isDrizzle(source)) {
    const client = clientOf(source);
    if (isPool(client)) return client;
    refuse(
      `a Drizzle instance whose driver (${kindOf(source.session)}) has no pg.Pool. ` +
        "Give drizzle() of 'drizzle-orm/node-postgres' a Pool.",
    );
  }
  refuse(
    'neither a TypeORM DataSource nor a Drizzle instance. ' +
      'For Prisma and Kysely, pass the pg.Pool that you gave them as the pool option.',
  );
}

function refuse(what: string): never {
  throw new MediatorConfigurationError([`poolOf() got ${what}`]);
}
