import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { before, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { checkout, plainEnv, Project } from './project.js';

const clone = new Project('clone');
const isDatabaseUp = (name) => existsSync(join(clone.root, `.data/${name}/data/postmaster.pid`));

before(() => {
  clone.run('git', 'clone', '--quiet', checkout, '.');
  chmodSync(clone.root, 0o700);
});

/** Runs an npm script with no settings, until it prints an address that `ready` matches. */
async function start(t, script, ready) {
  const env = {
    ...plainEnv,
    PORT: '0',
    DATABASE_URL: undefined,
    DATA_DIR: undefined,
    POSTGRES_BIN: undefined,
    ROLE: undefined,
  };
  const npm = spawn('npm', ['run', script], { cwd: clone.root, env, detached: true });
  const exited = once(npm, 'exit');
  t.after(() => npm.exitCode ?? npm.signalCode ?? process.kill(-Number(npm.pid), 'SIGKILL'));
  let output = '';
  const address = await new Promise((resolve, reject) => {
    npm.stderr.on('data', (chunk) => (output += chunk));
    npm.stdout.on('data', (chunk) => {
      const found = ready.exec((output += chunk));
      if (found) resolve(found[1]);
    });
    void exited.then(() => reject(new Error(`npm run ${script} ended early:\n${output}`)));
  });
  return { pid: npm.pid, exited, address };
}

it('runs the sample with npm start alone, in a private folder', { timeout: 900_000 }, async (t) => {
  const startSample = () => start(t, 'start', /(http:\/\/127\.0\.0\.1:\d+)\/docs/);
  function projects({ address }, path, init) {
    const { ownerToken } = JSON.parse(clone.read('.data/demo.json')).acme;
    const headers = { authorization: `Bearer ${ownerToken}`, 'content-type': 'application/json' };
    return fetch(`${address}/api/v1/projects${path}`, { headers, ...init });
  }

  const first = await startSample();
  const created = await projects(first, '', { method: 'POST', body: '{ "name": "Kept" }' });
  assert.equal(created.status, 201);
  const { id } = await created.json();
  assert.ok(isDatabaseUp('postgres'));
  // Ctrl-C signals the whole process group.
  process.kill(-Number(first.pid), 'SIGINT');
  await first.exited;
  assert.ok(!isDatabaseUp('postgres'));

  const second = await startSample();
  assert.equal((await (await projects(second, `/${id}`)).json()).name, 'Kept');
  // A process manager signals npm alone.
  process.kill(second.pid, 'SIGTERM');
  await second.exited;
  assert.ok(!isDatabaseUp('postgres'));
  assert.equal(clone.run('git', 'status', '--porcelain'), '');
});

it('runs the shop with one command, and ships its order', { timeout: 900_000 }, async (t) => {
  const shop = await start(t, 'start:shop', /Listening on (http:\/\/127\.0\.0\.1:\d+)/);
  async function orders(tenant, init) {
    const headers = { 'x-tenant': tenant };
    return (await fetch(`${shop.address}/api/orders`, { headers, ...init })).json();
  }

  const body = new URLSearchParams({ sku: 'book', quantity: '2' });
  const { id } = await orders('acme', { method: 'POST', body });
  assert.equal((await orders('acme'))[0].id, id);
  while (!(await orders('acme'))[0].shipped) await delay(50, undefined, { signal: t.signal });
  assert.deepEqual(await orders('globex'), []);

  assert.ok(isDatabaseUp('shop'));
  process.kill(-Number(shop.pid), 'SIGINT');
  await shop.exited;
  while (isDatabaseUp('shop')) await delay(50, undefined, { signal: t.signal });
  assert.equal(clone.run('git', 'status', '--porcelain'), '');
});
