import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { execArgv } from '../support/typescript-process.js';
import type { TestApp } from '../workspaces/kit.js';
import { benchmark, quick } from './harness.js';
import type { Load } from './sample-load.js';

const TENANTS = quick ? 5 : 50;

/** Gives each tenant 100 projects, 1,000 usage records and 1,000 activity rows, times `scale`. */
async function populate(app: TestApp, scale: number) {
  const { grow } = await import('../workspaces/grow.js');
  // The anchor puts the start of the billing cycle in the middle of the usage records.
  const plan = { packageCode: 'enterprise', billingAnchor: new Date(Date.now() - 25 * 86_400_000) };
  const tenants = [];
  for (let count = 0; count < TENANTS; count++) {
    const workspace = await app.workspace();
    await workspace.operator.create('operator/packages', plan);
    await grow(app, workspace, {
      projects: 100 * scale,
      usage: 1000 * scale,
      activity: 1000 * scale,
    });
    await workspace.owner.create('dashboard/rebuild');
    tenants.push({ id: workspace.id, token: workspace.owner.token });
  }
  // Otherwise PostgreSQL would catch up on the set-up during the measurement.
  await app.sql('vacuum analyze');
  await app.sql('checkpoint');
  return { url: app.url, tenants };
}

/** Runs the whole sample, worker included, once for each scale. A second process sends the load. */
async function measure(scales: Record<string, number>) {
  const { startApp } = await import('../workspaces/kit.js');
  const apps: TestApp[] = [];
  try {
    const load: Load = { targets: {}, requests: quick ? 200 : 4000 };
    for (const [name, scale] of Object.entries(scales)) {
      const app = await startApp();
      apps.push(app);
      load.targets[name] = await populate(app, scale);
    }

    const client = fork(fileURLToPath(new URL('sample-load.ts', import.meta.url)), { execArgv });
    let figures: Record<string, number> | undefined;
    client.on('message', (message) => (figures = message as typeof figures)).send(load);
    await once(client, 'close');
    if (!figures) throw new Error('The load ended with no figures.');
    return { ...figures, memory: process.resourceUsage().maxRSS / 1024 };
  } finally {
    for (const app of apps) await app.stop();
  }
}

const withTenTimes = (name: string, figure: string) => ({
  name: `${name} p99, ten times the rows`,
  subject: `growth.tenfold.${figure}`,
  peer: `growth.base.${figure}`,
  unit: 'ms',
  atMost: 1.5,
});

await benchmark({
  contenders: { load: () => measure({ base: 1 }), growth: () => measure({ base: 1, tenfold: 10 }) },
  rounds: 3,
  rows: [
    { name: `${TENANTS} tenants, 90% reads: rate`, subject: 'load.base.rps', unit: 'req/s' },
    { name: 'p99', subject: 'load.base.p99', unit: 'ms' },
    { name: 'Peak memory of the app', subject: 'load.memory', unit: 'MiB' },
    { name: 'Errors', subject: 'load.errors', atMost: 0 },
    { name: 'Errors, ten times the rows', subject: 'growth.errors', atMost: 0 },
    withTenTimes('Project list', 'projects'),
    withTenTimes('Activity list', 'activity'),
    withTenTimes('Entitlement check', 'check'),
  ],
});
