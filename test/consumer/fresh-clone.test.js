import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { checkout, plainEnv, Project } from './project.js';

it('runs the sample with npm start alone, in a private folder', { timeout: 900_000 }, async (t) => {
  const clone = new Project('clone');
  clone.run('git', 'clone', '--quiet', checkout, '.');
  chmodSync(clone.root, 0o700);
  const isDatabaseUp = () => existsSync(join(clone.root, '.data/postgres/data/postmaster.pid'));

  async function start() {
    const env = {
      ...plainEnv,
      PORT: '0',
      DATABASE_URL: undefined,
      DATA_DIR: undefined,
      ROLE: undefined,
    };
    const npm = spawn('npm', ['start'], { cwd: clone.root, env, detached: true, stdio: 'pipe' });
    const exited = once(npm, 'exit');
    t.after(() => npm.exitCode ?? npm.signalCode ?? process.kill(-Number(npm.pid), 'SIGKILL'));
    let output = '';
    const address = await new Promise((resolve, reject) => {
      npm.stderr.on('data', (chunk) => (output += chunk));
      npm.stdout.on('data', (chunk) => {
        const found = /(http:\/\/127\.0\.0\.1:\d+)\/docs/.exec((output += chunk));
        if (found) resolve(found[1]);
      });
      void exited.then(() => reject(new Error(`npm start ended early:\n${output}`)));
    });
    const { ownerToken } = JSON.parse(clone.read('.data/demo.json')).acme;
    const headers = { authorization: `Bearer ${ownerToken}`, 'content-type': 'application/json' };
    const projects = (path, init) =>
      fetch(`${address}/api/v1/projects${path}`, { headers, ...init });
    return { pid: npm.pid, exited, projects };
  }

  const first = await start();
  const created = await first.projects('', { method: 'POST', body: '{ "name": "Kept" }' });
  assert.equal(created.status, 201);
  const { id } = await created.json();
  assert.ok(isDatabaseUp());
  // Ctrl-C signals the whole process group.
  process.kill(-Number(first.pid), 'SIGINT');
  await first.exited;
  assert.ok(!isDatabaseUp());

  const second = await start();
  assert.equal((await (await second.projects(`/${id}`)).json()).name, 'Kept');
  // A process manager signals npm alone.
  process.kill(second.pid, 'SIGTERM');
  await second.exited;
  assert.ok(!isDatabaseUp());
  assert.equal(clone.run('git', 'status', '--porcelain'), '');
});
