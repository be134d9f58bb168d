import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { execArgv } from '../support/typescript-process.js';
import { benchmark, quick } from './harness.js';
import type { Load } from './sample-load.js';

const TENANTS = quick ? 5 : 50;

/** The whole sample, with its worker, under load from a second process on this machine. */
async function measure(scale: number) {
  const { startApp } = await import('../workspaces/kit.js');
  const { grow } = await import('../workspaces/grow.js');
  const app = await startApp();
  try {
    const load: Load = { url: app.url, tenants: [], requests: quick ? 200 : 6000 };
    // The anchor puts the start of the billing cycle in the middle of the usage records.
    const plan = {
      packageCode: 'enterprise',
      billingAnchor: new Date(Date.now() - 25 * 86_400_000),
    };
    for (let count = 0; count < TENANTS; count++) {
      const workspace = await app.workspace();
      await workspace.operator.create('operator/packages', plan);
      await grow(app, workspace, {
        projects: 100 * scale,
        usage: 1000 * scale,
        activity: 1000 * scale,
      });
      await workspace.owner.create('dashboard/rebuild');
      load.tenants.push({ id: workspace.id, token: workspace.owner.token });
    }
    // Otherwise PostgreSQL would catch up on the set-up during the measurement.
    await app.sql('vacuum analyze');
    await app.sql('checkpoint');

    const client = fork(fileURLToPath(new URL('sample-load.ts', import.meta.url)), { execArgv });
    let figures: Record<string, number> | undefined;
    client.on('message', (message) => (figures = message as typeof figures)).send(load);
    await once(client, 'close');
    if (!figures) throw new Error('The load ended with no figures.');
    return { ...figures, memory: process.resourceUsage().maxRSS / 1024 };
  } finally {
    await app.stop();
  }
}

const withTenTimes = (name: string, figure: string) => ({
  name: `${name} p99, ten times the rows`,
  subject: `tenfold.${figure}`,
  peer: `base.${figure}`,
  unit: 'ms',
  atMost: 1.5,
});

await benchmark({
  contenders: { base: () => measure(1), tenfold: () => measure(10) },
  rounds: 3,
  rows: [
    { name: `${TENANTS} tenants, 90% reads: rate`, subject: 'base.rps', unit: 'req/s' },
    { name: 'p99', subject: 'base.p99', unit: 'ms' },
    { name: 'Peak memory of the app', subject: 'base.memory', unit: 'MiB' },
    { name: 'Errors', subject: 'base.errors', atMost: 0 },
    { name: 'Errors, ten times the rows', subject: 'tenfold.errors', atMost: 0 },
    withTenTimes('Project list', 'projects'),
    withTenTimes('Activity list', 'activity'),
    withTenTimes('Entitlement check', 'check'),
  ],
});
