import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { CacheStore } from 'nestjs-mediator/cache';
import pg from 'pg';
import { prepared } from '../orm/statements.js';
import { Settings } from '../running/settings.js';

const GET = prepared('select value from cache.entry where key = $1 and expires_at > now()');

/**
 * The query cache's store. It is in the database because web and worker processes must see each
 * other's invalidations; a Keyv instance on Redis would take its place as it is. The Keyv adapter
 * for PostgreSQL is not used: it never prunes, and a lost connection ends the process.
 */
@Injectable()
export class PostgresCacheStore implements CacheStore, OnApplicationShutdown {
  private readonly pool: pg.Pool;

  constructor(settings: Settings) {
    this.pool = new pg.Pool({ connectionString: settings.databaseUrl, max: 4 });
    // The pool replaces an idle connection that breaks, and the cache logs a failed call.
    this.pool.on('error', () => undefined);
  }

  async get(key: string): Promise<string | undefined> {
    const { rows } = await this.pool.query<{ value: string }>({ ...GET, values: [key] });
    return rows[0]?.value;
  }

  async set(key: string, value: string, ttl: number): Promise<void> {
    await this.pool.query(
      `insert into cache.entry values ($1, $2, now() + $3 * interval '1 millisecond')
       on conflict (key) do update set value = excluded.value, expires_at = excluded.expires_at`,
      [key, value, ttl],
    );
  }

  async prune(): Promise<void> {
    await this.pool.query('delete from cache.entry where expires_at <= now()');
  }

  onApplicationShutdown(): Promise<void> {
    return this.pool.end();
  }
}
