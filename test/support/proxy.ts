import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

const READY = Buffer.from('Z\0\0\0\x05I');
const FIELDS = Buffer.from('SFATAL\0C57P01\0Mterminating connection\0\0');
const FATAL = Buffer.concat([Buffer.from('E\0\0\0'), Buffer.of(FIELDS.length + 4), FIELDS]);

/** Stands between a client and the test server, and counts how often the client had to wait. */
export async function countingProxy(url: string) {
  const target = new URL(url);
  const sockets = new Set<Socket>();
  const counts = { roundTrips: 0, cancels: 0 };
  let dying = false;
  const server = createServer((client) => {
    const upstream = connect(Number(target.port), target.hostname).setNoDelay();
    let answered = true;
    client.setNoDelay().on('data', (chunk: Buffer) => {
      if (chunk.length === 16 && chunk.readInt32BE(4) === 80877102) counts.cancels++;
      else if (answered) counts.roundTrips++;
      answered = false;
    });
    upstream.on('data', (chunk: Buffer) => {
      answered = true;
      if (!dying || !chunk.subarray(-READY.length).equals(READY)) return void client.write(chunk);
      dying = false;
      client.end(Buffer.concat([chunk, FATAL]));
      upstream.destroy();
    });
    upstream.on('end', () => client.end());
    client.pipe(upstream);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      sockets.add(from);
      from.on('error', () => to.destroy()).on('close', () => sockets.delete(from));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const port = String((server.address() as AddressInfo).port);
  return {
    url: Object.assign(new URL(url), { hostname: '127.0.0.1', port }).href,
    counts,
    /** Ends a connection as a dying server does, in the same packet as its next whole answer. */
    dieAfterNextAnswer: () => void (dying = true),
    close() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}
