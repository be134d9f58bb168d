import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

// A thread of its own, which sleeps: a timer would round 1 ms up to as much as 2.
const PROXY = `
  const { connect, createServer } = require('node:net');
  const { parentPort, workerData: { host, port, ms } } = require('node:worker_threads');
  const never = new Int32Array(new SharedArrayBuffer(4));
  const server = createServer((client) => {
    const upstream = connect(port, host).setNoDelay();
    client.setNoDelay().on('data', (chunk) => (Atomics.wait(never, 0, 0, ms), upstream.write(chunk)));
    upstream.pipe(client);
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => client.destroy());
  }).listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));`;

/** The URL of a proxy that adds `ms` to each round trip, for one call at a time. */
export async function atDistance(url: string, ms: number): Promise<string> {
  const target = new URL(url);
  const workerData = { host: target.hostname, port: Number(target.port), ms };
  const worker = new Worker(PROXY, { eval: true, workerData, execArgv: [] });
  const [port] = await once(worker, 'message');
  worker.unref();
  return Object.assign(target, { hostname: '127.0.0.1', port: String(port) }).href;
}
