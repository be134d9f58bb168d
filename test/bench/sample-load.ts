import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Client, type Reply } from '../workspaces/client.js';

/** What sample.bench.ts sends to this process. `url` is the app that it has started. */
export interface Load {
  url: string;
  tenants: { id: string; token: string }[];
  requests: number;
}

const CONNECTIONS = 8;
const TIME_LIMIT = 90_000;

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
const clients = load.tenants.map(({ id, token }) => new Client(load.url, token).in(id));
let errors = 0;

async function run(requests: number) {
  const times: { kind: string; ms: number }[] = [];
  const start = performance.now();
  let sent = 0;
  const connection = async () => {
    while (sent < requests && performance.now() - start < TIME_LIMIT) {
      const turn = sent++;
      // The stride spreads the kinds, and the shift gives every tenant each of them.
      const kind = MIX[(turn * 7) % MIX.length];
      const client = clients[(turn + Math.floor(turn / 100)) % clients.length];
      const asked = performance.now();
      const reply = await KINDS[kind][1](client).catch(() => undefined);
      times.push({ kind, ms: performance.now() - asked });
      if (!reply || reply.status >= 300) errors += 1;
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return { times, rps: (sent * 1000) / (performance.now() - start) };
}

function p99(times: { ms: number }[]) {
  return times.map(({ ms }) => ms).sort((a, b) => a - b)[Math.ceil(times.length * 0.99) - 1];
}

await run(load.requests / 4);
const { times, rps } = await run(load.requests);
const byKind = Object.keys(KINDS).map((kind) => [
  kind,
  p99(times.filter((time) => time.kind === kind)),
]);
process.send!({ rps, errors, p99: p99(times), ...Object.fromEntries(byKind) }, () =>
  process.exit(0),
);
