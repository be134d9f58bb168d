import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Client, type Reply } from '../workspaces/client.js';

/** What sample.bench.ts sends to this process. Each target is an app that it has started. */
export interface Load {
  targets: Record<string, { url: string; tenants: { id: string; token: string }[] }>;
  /** For each target. */
  requests: number;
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

const [load] = (await once(process, 'message')) as [Load];
const targets = Object.entries(load.targets).map(([name, { url, tenants }]) => ({
  name,
  clients: tenants.map(({ id, token }) => new Client(url, token).in(id)),
  times: [] as { kind: string; ms: number }[],
  elapsed: 0,
}));
let errors = 0;

async function sendSlice(clients: Client[], slice: number) {
  const times: { kind: string; ms: number }[] = [];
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
      times.push({ kind, ms: performance.now() - asked });
      if (!reply || reply.status >= 300) errors += 1;
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return times;
}

function p99(times: { ms: number }[]) {
  return times.map(({ ms }) => ms).sort((a, b) => a - b)[Math.ceil(times.length * 0.99) - 1];
}

// The targets take turns, so that a change in the machine's speed reaches them alike.
const warmUp = Math.ceil(load.requests / SLICE / 4);
const deadline = performance.now() + TIME_LIMIT;
for (
  let slice = 0;
  slice < warmUp + load.requests / SLICE && performance.now() < deadline;
  slice++
) {
  for (const target of targets) {
    const start = performance.now();
    const times = await sendSlice(target.clients, slice);
    if (slice < warmUp) continue;
    target.elapsed += performance.now() - start;
    target.times.push(...times);
  }
}

const figures: Record<string, number> = { errors };
for (const { name, times, elapsed } of targets) {
  figures[`${name}.rps`] = (times.length * 1000) / elapsed;
  figures[`${name}.p99`] = p99(times);
  for (const kind of Object.keys(KINDS)) {
    figures[`${name}.${kind}`] = p99(times.filter((time) => time.kind === kind));
  }
}
process.send!(figures, () => process.exit(0));
