import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { builtRelease, hasRelease, RELEASE_COMMIT } from '../support/release.js';
import { grow } from '../workspaces/grow.js';
import { benchmark, quick, type Row } from './harness.js';
import { type BuiltApp, startBuiltApp } from './sample-app.js';
import { sendLoad, type Target } from './sample-load.js';

const ROOT = join(import.meta.dirname, '../..');
const TENANTS = quick ? 5 : 50;
const withRelease = hasRelease();

/** Gives each tenant 100 projects, 1,000 usage records and 1,000 activity rows, times `scale`. */
async function populate(app: BuiltApp, scale: number) {
  // The anchor puts the start of the billing cycle in the middle of the usage records.
  const plan = { packageCode: 'enterprise', billingAnchor: new Date(Date.now() - 25 * 86_400_000) };
  const clients = [];
  for (let count = 0; count < TENANTS; count++) {
    const workspace = await app.workspace();
    await workspace.operator.create('operator/packages', plan);
    await grow(app, workspace, {
      projects: 100 * scale,
      usage: 1000 * scale,
      activity: 1000 * scale,
    });
    await workspace.owner.create('dashboard/rebuild');
    clients.push(workspace.owner);
  }
  // Otherwise PostgreSQL would catch up on the set-up during the measurement.
  await app.sql('vacuum analyze');
  await app.sql('checkpoint');
  return clients;
}

/** Runs each build, worker included, in a process of its own. This process sends the load. */
async function measure(builds: { name: string; checkout: string; scale: number }[]) {
  const apps: BuiltApp[] = [];
  try {
    const targets: Target[] = [];
    for (const { name, checkout, scale } of builds) {
      const app = await startBuiltApp(checkout);
      apps.push(app);
      targets.push({ name, app, clients: await populate(app, scale) });
    }
    return await sendLoad(targets, quick ? 200 : 4000);
  } finally {
    for (const app of apps) await app.stop();
  }
}

function thisBuild() {
  execFileSync('npm', ['run', '--silent', 'build:sample'], { cwd: ROOT, stdio: 'inherit' });
  return { name: 'base', checkout: ROOT, scale: 1 };
}

async function load() {
  const release = withRelease
    ? [{ name: 'release', checkout: await builtRelease(), scale: 1 }]
    : [];
  return measure([thisBuild(), ...release]);
}

function growth() {
  const base = thisBuild();
  return measure([base, { ...base, name: 'tenfold', scale: 10 }]);
}

const besideRelease = (name: string, figure: string, unit: string, target = {}): Row => ({
  name,
  subject: `load.base.${figure}`,
  unit,
  ...(withRelease && { peer: `load.release.${figure}`, ...target }),
});

const withTenTimes = (name: string, figure: string): Row => ({
  name: `${name} p99, ten times the rows`,
  subject: `growth.tenfold.${figure}`,
  peer: `growth.base.${figure}`,
  unit: 'ms',
  atMost: 1.5,
});

const noErrors = (name: string, app: string): Row => ({
  name,
  subject: `${app}.errors`,
  atMost: 0,
});

await benchmark({
  contenders: { load, growth },
  rounds: 3,
  rows: [
    besideRelease(`${TENANTS} tenants, 90% reads: rate`, 'rps', 'req/s', { atLeast: 2 }),
    besideRelease('p99', 'p99', 'ms'),
    besideRelease("CPU time of the app's process for a request", 'cpu', 'ms'),
    besideRelease("Peak memory of the app's process", 'memory', 'MiB'),
    noErrors('Errors', 'load.base'),
    ...(withRelease ? [noErrors('Errors of the release', 'load.release')] : []),
    noErrors('Errors, base rows', 'growth.base'),
    noErrors('Errors, ten times the rows', 'growth.tenfold'),
    withTenTimes('Project list', 'projects'),
    withTenTimes('Activity list', 'activity'),
    withTenTimes('Entitlement check', 'check'),
  ],
});

console.log(
  withRelease
    ? `\nThe release is 0.1.0, built from commit ${RELEASE_COMMIT}.`
    : `\nRelease 0.1.0 was not measured: this checkout's git history lacks commit ${RELEASE_COMMIT}.`,
);
