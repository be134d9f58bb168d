// How Kysely 0.29 and TypeORM send a BEGIN. test/postgres/hidden-begins.spec.ts fails when that changes.

/**
 * Which of Kysely's transactions is the caller. The async context of a `'callback'` is Kysely's own,
 * and the callback comes from three calls further out. An instance that is no provider, such as the
 * result of `withSchema`, can be told in no other way.
 */
export function kyselysBegin(): 'callback' | 'controlled' | undefined {
  const names = callers((site) => site.getFunctionName());
  const match = /executeQuery beginTransaction beginTransaction\b( execute\b)?/.exec(names);
  return match ? (match[1] ? 'controlled' : 'callback') : undefined;
}

/** Whether TypeORM is the caller, for a transaction that it will also end: `useTransaction`, or a runner's `save`. */
export function isTypeOrmsBegin(): boolean {
  const types = callers((site) => (site.isAsync() ? null : site.getTypeName()));
  return /QueryRunner (\w+QueryBuilder|EntityPersistExecutor|EntityManager)\b/.test(types);
}

function callers(describe: (site: NodeJS.CallSite) => string | null): string {
  const [prepare, limit] = [Reflect.get(Error, 'prepareStackTrace'), Error.stackTraceLimit];
  Error.prepareStackTrace = (_error, sites) => sites.map(describe).join(' ');
  Error.stackTraceLimit = 12;
  try {
    return new Error().stack ?? '';
  } finally {
    [Error.prepareStackTrace, Error.stackTraceLimit] = [prepare, limit];
  }
}
