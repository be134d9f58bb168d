import { AsyncLocalStorage } from 'node:async_hooks';
import type { SessionContext } from '@mikro-orm/core';
import { intercept } from '../intercept.js';
import { type Connection, skipSessionStatement } from '../mikro-orm-internals.js';
import { carryOnBegin, type Rider } from '../transactions/pg-internals.js';

const ROLE_OR_CUSTOM = /^(role|\w+(\.\w+)+)$/;

/**
 * Saves each transaction a round trip, by setting its session along with the `BEGIN`. Whenever that
 * has not certainly happened, MikroORM sets the session as it always does.
 */
export function setSessionAtBegin(connection: Connection, isLogging: () => boolean): void {
  const pending = new AsyncLocalStorage<Rider & { session: SessionContext; open: boolean }>();
  const pools = new WeakSet<object>();
  const current = (): ReturnType<typeof pending.getStore> => {
    const rider = pending.getStore();
    return rider?.open ? rider : undefined;
  };

  intercept(connection, 'begin', async (begin, options = {}) => {
    const session = options.sessionContext;
    const settings = Object.entries(session?.variables ?? {});
    // The query log should show the statement, and MikroORM knows how to write other settings.
    if (!session || options.ctx || session.role || isLogging() || !suitSetLocal(settings))
      return begin(options);

    const pool = await connection.getNativeClient().catch(() => undefined);
    if (pool && !pools.has(pool)) {
      pools.add(pool);
      carryOnBegin(pool, current);
    }
    return pending.run({ session, settings, applied: false, open: true }, begin, options);
  });

  skipSessionStatement(connection, (session) => {
    const rider = current();
    if (rider?.session !== session) return false;
    rider.open = false;
    return rider.applied;
  });
}

/** `SET LOCAL` is quicker than `set_config()`, but cuts a long name and quotes a list's value. */
function suitSetLocal(settings: [string, unknown][]): settings is [string, string][] {
  return settings.every(
    ([name, value]) => typeof value === 'string' && name.length < 64 && ROLE_OR_CUSTOM.test(name),
  );
}
