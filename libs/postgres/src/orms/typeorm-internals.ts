// What the gate knows of the inside of TypeORM 0.3 and 1. test/postgres runs on both.
import { intercept } from '../intercept.js';
import type { Places } from '../transactions/places.js';
import { type Follow, followBegin } from './follow-transactions.js';

interface QueryRunner {
  readonly isTransactionActive: boolean;
  startTransaction(...args: unknown[]): Promise<void>;
}

interface CacheEntry {
  query?: string;
  time?: number;
}

export interface DataSource {
  readonly options: { readonly type: string };
  readonly manager: Record<(typeof PERSISTING)[number], (...args: unknown[]) => unknown>;
  readonly driver: { master?: unknown; slaves?: unknown[]; connect(): Promise<void> };
  createEntityManager(...args: unknown[]): object;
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
  intercept(source, 'createEntityManager', (create, ...args) => {
    const manager = create(...args);
    follow(manager, 'transaction');
    return manager;
  });
  intercept(source, 'createQueryRunner', (create, ...args) => {
    const runner = create(...args);
    // Up to its first await, a function shares its async context with its caller, whose other work
    // must not land in the transaction. After `await runner.connect()` the context is its own.
    let hasAwaited = false;
    void Promise.resolve().then(() => (hasAwaited = true));
    intercept(runner, 'startTransaction', (start, ...modes) =>
      hasAwaited && !runner.isTransactionActive
        ? followBegin(places, () => start(...modes))
        : start(...modes),
    );
    return runner;
  });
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
