// How Kysely 0.29 sends a BEGIN. test/postgres/query-builders.spec.ts fails when that changes.

/**
 * Whether Kysely's driver is the caller. No app's code shares that async context, and a callback
 * comes from three calls further out. An instance that is no provider can be told in no other way.
 */
export function isKyselysBegin(): boolean {
  const [prepare, limit] = [Reflect.get(Error, 'prepareStackTrace'), Error.stackTraceLimit];
  Error.prepareStackTrace = (_error, sites) =>
    sites.map((site) => site.getFunctionName()).join(' ');
  Error.stackTraceLimit = 10;
  try {
    return /executeQuery beginTransaction beginTransaction\b/.test(new Error().stack ?? '');
  } finally {
    [Error.prepareStackTrace, Error.stackTraceLimit] = [prepare, limit];
  }
}
