import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startEmbeddedPostgres } from '../../apps/workspaces/src/database/embedded-postgres.ts';

/** A server that trades durability for speed, in a folder that `remove` deletes. */
export async function startTemporaryServer(settings = {}) {
  const directory = await mkdtemp(join(tmpdir(), 'mediator-postgres-'));
  const server = await startEmbeddedPostgres({
    directory,
    settings: { fsync: 'off', full_page_writes: 'off', max_connections: 400, ...settings },
  });
  return {
    url: server.url,
    async remove() {
      await server.stop();
      await rm(directory, { recursive: true, force: true });
    },
  };
}
