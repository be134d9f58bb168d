import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A way to the test's own database that can go silent or break. */
export async function flakyLink(databaseUrl: string) {
  const target = new URL(databaseUrl);
  const pairs = new Set<[Socket, Socket]>();
  let refusing = false;
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    if (refusing) return void client.destroy();
    const upstream = connect({ port: Number(target.port), host: target.hostname, noDelay: true });
    pairs.add([client, upstream]);
    for (const socket of [client, upstream]) socket.on('error', () => undefined);
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = new URL(databaseUrl);
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  const cut = (): void => {
    refusing = true;
    for (const socket of [...pairs].flat()) socket.destroy();
  };
  return {
    url: url.href,
    /** Open connections pass nothing more and never end. New ones work. */
    silence(): void {
      for (const socket of [...pairs].flat()) socket.unpipe().pause();
    },
    /** To the database, the process has died. */
    cut,
    mend: (): void => void (refusing = false),
    close(): void {
      cut();
      server.close();
    },
  };
}
