import 'reflect-metadata';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { execArgv } from '../support/typescript-process.js';
import { benchmark, type Figures, median, pause } from './harness.js';

const BODY = JSON.stringify({ name: 'Apollo', budget: 1200, tags: ['space', 'moon'] });

/** Loads a server in a process of its own. Its processor time suffers less from a busy machine. */
async function load(platform: string, style: string, quick: boolean): Promise<Figures> {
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

    const cpuTime = async (): Promise<number> => {
      server.send('cpu');
      const [{ user, system }] = (await once(server, 'message')) as [NodeJS.CpuUsage];
      return user + system;
    };
    const run = async (limit: { duration: number } | { amount: number }) => {
      const before = await cpuTime();
      const result = await autocannon({ ...request, url, body: BODY, connections: 20, ...limit });
      const failed = result.errors + result.non2xx;
      if (failed > 0) throw new Error(`${failed} requests to ${style} failed.`);
      const served = result['2xx'];
      return { rps: served / result.duration, cpu: ((await cpuTime()) - before) / served };
    };
    // The cost of a request keeps falling for about this long, while V8 optimizes.
    if (!quick) await run({ amount: 25_000 });
    const slices = [];
    while (slices.length < (quick ? 1 : 5)) {
      await pause();
      slices.push(await run({ duration: 1 }));
    }
    return { rps: median(slices.map(({ rps }) => rps)), cpu: median(slices.map(({ cpu }) => cpu)) };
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
    ].flatMap(({ name, subject }) => [
      {
        name,
        subject: `${subject}.rps`,
        peer: `${platform} controller.rps`,
        unit: 'req/s',
        atLeast: 1.1,
      },
      {
        name: `${name}: server CPU a request`,
        subject: `${subject}.cpu`,
        peer: `${platform} controller.cpu`,
        unit: 'µs',
        atMost: 1.05,
      },
    ]),
  ),
});
