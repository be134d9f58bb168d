import type { EventEmitter } from 'node:events';

interface PooledClient extends EventEmitter {
  release(error?: Error): void;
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
