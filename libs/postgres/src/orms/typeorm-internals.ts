// What the gate knows of the inside of TypeORM 0.3 and 1. test/postgres runs on both.
import { intercept } from '../intercept.js';
import { followByHand, followSavepoint } from '../transactions/by-hand.js';
import type { Places } from '../transactions/places.js';
import type { Follow } from './follow-transactions.js';

interface Queryable {
  query(...args: unknown[]): unknown;
}

interface QueryRunner extends Queryable {
  startTransaction(...args: unknown[]): Promise<void>;
}

interface CacheEntry {
  query?: string;
  time?: number;
}

export interface DataSource extends Queryable {
  readonly options: { readonly type: string };
  readonly manager: Queryable &
    Record<(typeof PERSISTING)[number], (...args: unknown[]) => unknown>;
  readonly driver: { master?: unknown; slaves?: unknown[]; connect(): Promise<void> };
  createEntityManager(...args: unknown[]): Queryable;
  createQueryRunner(...args: unknown[]): QueryRunner;
  readonly queryResultCache?: {
    getFromCache(entry: CacheEntry, ...rest: unknown[]): Promise<CacheEntry | undefined>;
    storeInCache(entry: CacheEntry, ...rest: unknown[]): Promise<void>;
  };
}

export function isDataSource(value: object): value is DataSource {
  return (value as Record<string, unknown>)['@instanceof'] === Symbol.for('DataSource');
}

/** Calls `bind` with the source's pools, and again when a new `initialize()` replaces them. */
export function followPools(
  { driver }: DataSource,
  bind: (pool: unknown, use: 'primary' | 'replica') => void,
): void {
  const bindAll = (): void => {
    bind(driver.master, 'primary');
    for (const replica of driver.slaves ?? []) bind(replica, 'replica');
  };
  bindAll();
  intercept(driver, 'connect', (connect) => connect().then(bindAll));
}

/** The methods of an `EntityManager` that put their statements in a transaction. */
const PERSISTING = ['save', 'remove', 'softRemove', 'recover'] as const;

export function followTypeOrm(source: DataSource, follow: Follow, places: Places): void {
  follow(source.manager, 'transaction');
  for (const method of PERSISTING) {
    intercept(source.manager, method, (persist, ...args) => places.enclose(() => persist(...args)));
  }
  followSql(source);
  followSql(source.manager);
  intercept(source, 'createEntityManager', (create, ...args) => {
    const manager = create(...args);
    follow(manager, 'transaction');
    followSql(manager);
    return manager;
  });
  intercept(source, 'createQueryRunner', (create, ...args) => {
    const runner = create(...args);
    intercept(runner, 'startTransaction', (start, ...modes) =>
      places.awaitsBegin ? start(...modes) : followByHand(() => start(...modes)),
    );
    followSql(runner);
    return runner;
  });
}

function followSql(target: Queryable): void {
  intercept(target, 'query', (query, ...args) => followSavepoint(args[0], () => query(...args)));
}

/** Keeps a cached result to the scope that read it. An id stays as it is, so `remove` still works. */
export function scopeResultCache(
  { queryResultCache: cache }: DataSource,
  scope: () => string,
): void {
  if (!cache) return;
  const scoped = (entry: CacheEntry, mark: string): CacheEntry => ({
    ...entry,
    query: `${mark}${entry.query}`,
  });
  intercept(cache, 'getFromCache', async (get, entry, ...rest) => {
    const mark = `${scope()}\n`;
    const found = await get(scoped(entry, mark), ...rest);
    return !found || found.query?.startsWith(mark) ? found : { ...found, time: 0, duration: 0 };
  });
  intercept(cache, 'storeInCache', (store, entry, ...rest) =>
    store(scoped(entry, `${scope()}\n`), ...rest),
  );
}
