import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

/**
 * Gives a jest run one PostgreSQL server. It starts when the first spec asks for its address, so
 * a run that needs no database pays nothing.
 */
export default async function setUp() {
  if (process.env.TEST_DATABASE_URL) return;
  const path = `/${randomUUID()}`;
  let starting;
  const desk = createServer((request, response) => {
    // A worker's specs share kept connections, and one can go stale while the next spec loads.
    response.setHeader('connection', 'close');
    if (request.url !== path) return void response.writeHead(404).end();
    starting ??= import('./temporary-server.js').then((module) => module.startTemporaryServer());
    starting.then(
      (server) => response.end(server.url),
      (error) => response.writeHead(500).end(error.message),
    );
  }).listen(0, '127.0.0.1');
  await once(desk, 'listening');
  process.env.TEST_DATABASE_DESK = `http://127.0.0.1:${desk.address().port}${path}`;

  globalThis.stopTestDatabase = async () => {
    desk.close();
    desk.closeAllConnections();
    const server = await starting?.catch(() => undefined);
    await server?.remove();
  };
}
