import 'reflect-metadata';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { execArgv } from '../support/typescript-process.js';
import { benchmark } from './harness.js';

const BODY = JSON.stringify({ name: 'Apollo', budget: 1200, tags: ['space', 'moon'] });

/** Requests a second against a server in a process of its own, after a warm-up. */
async function load(platform: string, style: string, quick: boolean): Promise<number> {
  const { default: autocannon } = await import('autocannon');
  const server = fork(new URL('http-server.ts', import.meta.url), [platform, style], { execArgv });
  try {
    const exited = once(server, 'exit').then(() => Promise.reject(new Error('The server exited.')));
    const [origin] = (await Promise.race([once(server, 'message'), exited])) as [string];
    const url = `${origin}/api/projects/7`;
    const request = { method: 'PATCH', headers: { 'content-type': 'application/json' } } as const;
    const refusal = await fetch(url, { ...request, body: '{"name":""}' });
    if (refusal.status !== 400)
      throw new Error(`${style} answered ${refusal.status} to bad input.`);

    const run = async (duration: number): Promise<number> => {
      const result = await autocannon({ ...request, url, body: BODY, connections: 20, duration });
      const failed = result.errors + result.non2xx;
      if (failed > 0) throw new Error(`${failed} requests to ${style} failed.`);
      return result['2xx'] / result.duration;
    };
    if (!quick) await run(2);
    return await run(quick ? 1 : 3);
  } finally {
    server.kill();
  }
}

const platforms = ['Express', 'Fastify'];
const styles = ['controller', 'endpoint', 'endpoint-zod'];

await benchmark({
  rounds: 3,
  contenders: Object.fromEntries(
    platforms.flatMap((platform) =>
      styles.map((style) => [
        `${platform} ${style}`,
        ({ quick }: { quick: boolean }) => load(platform, style, quick),
      ]),
    ),
  ),
  rows: platforms.flatMap((platform) =>
    [
      { name: `Endpoint, class-validator, ${platform}`, subject: `${platform} endpoint` },
      { name: `Endpoint, zod, ${platform}`, subject: `${platform} endpoint-zod` },
    ].map((row) => ({ ...row, peer: `${platform} controller`, unit: 'req/s', atLeast: 0.95 })),
  ),
});
