import { MikroORM } from '@mikro-orm/postgresql';
import pg from 'pg';
import { StartupError } from '../platform/running/settings.js';
import { ormOptions } from './orm-options.js';

export async function migrate(databaseUrl: string): Promise<void> {
  const orm = await MikroORM.init(ormOptions(databaseUrl));
  try {
    await orm.migrator.up();
  } finally {
    await orm.close();
  }
}

/** Processes that start together take turns to migrate and seed. */
export async function withStartupLock<T>(databaseUrl: string, work: () => Promise<T>): Promise<T> {
  const client = new pg.Client({ connectionString: databaseUrl, connectionTimeoutMillis: 10_000 });
  // If the database goes away, `work` is what reports it.
  client.on('error', () => undefined);
  await client.connect().catch((cause: NodeJS.ErrnoException) => {
    const reason = cause.message || cause.code;
    throw new StartupError(`The database cannot be reached: ${reason}. Check DATABASE_URL.`);
  });
  try {
    await client.query("select pg_advisory_lock(hashtext('workspaces start-up'))");
    return await work();
  } finally {
    await client.end();
  }
}
