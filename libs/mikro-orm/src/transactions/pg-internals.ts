import type { EventEmitter } from 'node:events';
import { intercept } from '../intercept.js';

interface PooledClient extends EventEmitter {
  release(error?: Error): void;
  query(...args: unknown[]): unknown;
  escapeIdentifier(name: string): string;
  escapeLiteral(text: string): string;
}

/**
 * Gives a connection's place back to the pool when it dies in a transaction. Kysely releases one
 * only after a commit or rollback that succeeded, so each lost connection would shrink the pool.
 */
export function releaseDeadClients(pool: EventEmitter): void {
  const watched = new WeakSet<PooledClient>();
  const inUse = new WeakSet<PooledClient>();
  pool.on('release', (_error: unknown, client: PooledClient) => inUse.delete(client));
  pool.on('acquire', (client: PooledClient) => {
    inUse.add(client);
    if (watched.has(client)) return;
    watched.add(client);
    client.on('error', (error: Error) => {
      if (!inUse.has(client)) return;
      const { release } = client;
      // Its user may release it too, and the pool throws on a second time.
      client.release = () => undefined;
      release(error);
    });
  });
}

/** Settings that are to travel with a `BEGIN`. */
export interface Rider {
  readonly settings: readonly (readonly [name: string, value: string])[];
  applied: boolean;
}

/** Sends the current rider in one message with Kysely's `BEGIN`, which takes no SQL of ours. */
export function carryOnBegin(pool: EventEmitter, current: () => Rider | undefined): void {
  const watched = new WeakSet<PooledClient>();
  pool.on('acquire', (client: PooledClient) => {
    if (watched.has(client)) return;
    watched.add(client);
    intercept(client, 'query', (query, ...args) => {
      const [sql] = args;
      const rider =
        typeof sql === 'string' && /^(begin$|start transaction )/.test(sql) && current();
      return rider ? carry(client, query, sql, rider) : query(...args);
    });
  });
}

async function carry(
  client: PooledClient,
  query: PooledClient['query'],
  begin: string,
  rider: Rider,
): Promise<unknown> {
  const statements = rider.settings.map(
    ([name, value]) =>
      `set local ${client.escapeIdentifier(name)} = ${client.escapeLiteral(value)}`,
  );
  try {
    await query([begin, ...statements].join('; '));
    rider.applied = true;
    return {};
  } catch {
    // Kysely keeps a connection whose BEGIN failed. Let the settings fail again on their own.
    rider.applied = false;
    await query('rollback');
    return query(begin);
  }
}
