// What the gate knows of the inside of TypeORM 0.3 and 1. test/postgres runs on both.
import { isTypeOrmsBegin } from '../gate/begin-internals.js';
import { intercept } from '../intercept.js';
import { followByHand, followOnClient, followOnPool } from '../transactions/by-hand.js';
import type { Places } from '../transactions/places.js';
import type { Follow } from './follow-transactions.js';

interface Queryable {
  query(...args: unknown[]): unknown;
}

interface QueryRunner extends Queryable {
  startTransaction(...args: unknown[]): Promise<void>;
}

export type Manager = Queryable &
  Record<(typeof PERSISTING)[number], (...args: unknown[]) => unknown>;

interface CacheEntry {
  query?: string;
  time?: number;
}

export interface DataSource extends Queryable {
  readonly options: { readonly type: string };
  readonly manager: Manager;
  readonly driver: { master?: unknown; slaves?: unknown[]; connect(): Promise<void> };
  createEntityManager(...args: unknown[]): Manager;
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

/** Returns the function that follows a manager which the source has made before this call. */
export function followTypeOrm(
  source: DataSource,
  follow: Follow,
  places: Places,
): (manager: Manager) => void {
  const followed = new WeakSet<Manager>();
  const followManager = (manager: Manager): void => {
    if (followed.has(manager)) return;
    followed.add(manager);
    follow(manager, 'transaction');
    followSql(manager);
    for (const method of PERSISTING) {
      intercept(manager, method, (persist, ...args) => places.enclose(() => persist(...args)));
    }
  };
  followManager(source.manager);
  intercept(source, 'query', (query, ...args) => {
    const [sql, , runner] = args;
    return (runner ? followOnClient : followOnPool)(sql, () => query(...args));
  });
  intercept(source, 'createEntityManager', (create, ...args) => {
    const manager = create(...args);
    if (!args[0]) followManager(manager);
    else {
      // A runner is made for each statement, so its manager gets no more than it needs.
      follow(manager, 'transaction');
      followSql(manager);
    }
    return manager;
  });
  intercept(source, 'createQueryRunner', (create, ...args) => {
    const runner = create(...args);
    intercept(runner, 'startTransaction', (start, ...modes) => {
      if (places.awaitsBegin) return start(...modes);
      const begin = (): Promise<void> => start(...modes);
      const nests = places.current?.byHand && isTypeOrmsBegin();
      return followByHand(nests ? () => places.enclose(begin) : begin);
    });
    followSql(runner);
    return runner;
  });
  return followManager;
}

/** A manager with no runner, or that of a repository, and the source that has made it. */
export function managerIn(value: object): [Manager, source: unknown] | undefined {
  const field = (of: unknown, name: string): unknown =>
    Object.getOwnPropertyDescriptor(of ?? {}, name)?.value;
  const manager = [value, field(value, 'manager')].find(
    (each) => field(each, '@instanceof') === Symbol.for('EntityManager'),
  );
  if (!manager || field(manager, 'queryRunner')) return undefined;
  return [manager as Manager, field(manager, 'dataSource') ?? field(manager, 'connection')];
}

function followSql(target: Queryable): void {
  intercept(target, 'query', (query, ...args) => followOnClient(args[0], () => query(...args)));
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
