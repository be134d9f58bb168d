import { randomUUID } from 'node:crypto';
import type { Client, Reply } from '../workspaces/client.js';
import type { BuiltApp } from './sample-app.js';

/** An app under load, with a client for each of its tenants. */
export interface Target {
  name: string;
  app: BuiltApp;
  clients: Client[];
}

interface Timing {
  kind: string;
  ms: number;
  failed: boolean;
}

const CONNECTIONS = 8;
const SLICE = 100;
const TIME_LIMIT = 180_000;

/** Each kind's share of twenty requests. */
const KINDS: Record<string, [share: number, send: (client: Client) => Promise<Reply>]> = {
  projects: [6, (client) => client.get('projects')],
  check: [6, (client) => client.get('entitlements/ai.credits')],
  activity: [4, (client) => client.get('activity')],
  dashboard: [2, (client) => client.get('dashboard')],
  create: [1, (client) => client.post('projects', { name: randomUUID() })],
  use: [1, (client) => client.post('entitlements/ai.credits/usage', { quantity: 1 })],
};
const MIX = Object.entries(KINDS).flatMap(([kind, [share]]) => Array<string>(share).fill(kind));

async function sendSlice(clients: Client[], slice: number) {
  const times: Timing[] = [];
  let sent = 0;
  const connection = async () => {
    while (sent < SLICE) {
      const turn = sent++;
      // The stride spreads the kinds, and the shift gives every tenant each of them.
      const kind = MIX[(turn * 7) % MIX.length];
      const asked = performance.now();
      const reply = await KINDS[kind][1](clients[(turn + slice) % clients.length]).catch(
        () => null,
      );
      times.push({ kind, ms: performance.now() - asked, failed: !reply || reply.status >= 300 });
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return times;
}

function p99(times: Timing[]) {
  return times.map(({ ms }) => ms).sort((a, b) => a - b)[Math.ceil(times.length * 0.99) - 1];
}

/** Sends each target `requests` after a warm-up, and gives its figures as `name.figure`. */
export async function sendLoad(targets: Target[], requests: number) {
  const runs = targets.map((target) => ({
    ...target,
    times: [] as Timing[],
    elapsed: 0,
    errors: 0,
    cpuWhenWarm: 0,
    memory: 0,
  }));
  const warmUp = Math.ceil(requests / SLICE / 4);
  const deadline = performance.now() + TIME_LIMIT;
  // The targets take turns, so that a change in the machine's speed reaches them alike.
  for (let slice = 0; slice < warmUp + requests / SLICE && performance.now() < deadline; slice++) {
    for (const run of runs) {
      const start = performance.now();
      const times = await sendSlice(run.clients, slice);
      const elapsed = performance.now() - start;
      const { cpuMs, rssMiB } = await run.app.usage();
      run.errors += times.filter(({ failed }) => failed).length;
      run.memory = Math.max(run.memory, rssMiB);
      if (slice < warmUp) {
        run.cpuWhenWarm = cpuMs;
      } else {
        run.elapsed += elapsed;
        run.times.push(...times);
      }
    }
  }

  const figures: Record<string, number> = {};
  for (const { name, app, times, elapsed, errors, cpuWhenWarm, memory } of runs) {
    figures[`${name}.rps`] = (times.length * 1000) / elapsed;
    figures[`${name}.p99`] = p99(times);
    figures[`${name}.cpu`] = ((await app.usage()).cpuMs - cpuWhenWarm) / times.length;
    figures[`${name}.memory`] = memory;
    figures[`${name}.errors`] = errors;
    for (const kind of Object.keys(KINDS)) {
      figures[`${name}.${kind}`] = p99(times.filter((time) => time.kind === kind));
    }
  }
  return figures;
}
