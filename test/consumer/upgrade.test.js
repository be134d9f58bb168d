// Release 0.1.0 is built from git and writes a database. Then today's code opens a copy of it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import pg from 'pg';
import { builtRelease, hasRelease, RELEASE_COMMIT } from '../support/release.js';
import { startTemporaryServer } from '../support/temporary-server.js';
import { startSample, until } from './built-sample.js';
import { checkout, Project } from './project.js';

const skip = !hasRelease() && `This clone does not have commit ${RELEASE_COMMIT}.`;

describe('a database that release 0.1.0 wrote', { skip, timeout: 900_000 }, () => {
  const data = new Project('upgrade');
  const mail = join(data.root, 'mail');
  let server, release, acme, globex, written;

  const settings = (database, more) => ({
    DATABASE_URL: new URL(`/${database}`, server.url).href,
    DATA_DIR: data.root,
    ...more,
  });

  async function sql(database, text) {
    const client = new pg.Client({ connectionString: settings(database).DATABASE_URL });
    await client.connect();
    try {
      return (await client.query(text)).rows;
    } finally {
      await client.end();
    }
  }

  const jobsIn = (database, condition) =>
    sql(database, `select id from pgboss.job where name !~ '^_' and ${condition}`);

  /** Each request has an idempotency key, so a second round must change nothing. */
  async function writeOnce(app) {
    const operator = data.read('operator-token').trim();
    const once = (token, path, key, body, headers) =>
      app.call(token, path, { body, headers: { 'idempotency-key': key, ...headers } });
    const boost = { feature: 'ai.credits', kind: 'add', amount: 7, duration: 'cycle' };
    const inAcme = { 'x-workspace-id': acme.workspaceId };
    return {
      project: await once(acme.ownerToken, 'projects', 'k1', { name: 'Mondlandung 🌒' }),
      // The same key, in another tenant.
      other: await once(globex.ownerToken, 'projects', 'k1', { name: 'Globe' }),
      usage: await once(acme.ownerToken, 'entitlements/ai.credits/usage', 'k2', { quantity: 5 }),
      boost: await once(operator, 'operator/boosts', 'k3', boost, inAcme),
      addOn: await once(
        operator,
        'operator/packages',
        'k4',
        { packageCode: 'extra-credits' },
        inAcme,
      ),
    };
  }

  async function readAll(app, projectId) {
    const paths = `workspace workspaces me me/tokens namespaces teams members invitations projects
      projects/${projectId}/documents entitlements packages boosts activity`.split(/\s+/);
    const entries = paths.map(async (path) => [path, await app.call(acme.ownerToken, path)]);
    return Object.fromEntries(await Promise.all(entries));
  }

  function invitationCodeFor(address) {
    const files = existsSync(mail) ? readdirSync(mail).filter((name) => name.endsWith('.eml')) : [];
    const letters = files.map((name) => readFileSync(join(mail, name), 'utf8'));
    return letters.find((text) => text.includes(`To: ${address}`))?.match(/^[\da-f]{64}$/m)?.[0];
  }

  async function withSample(main, given, work) {
    const app = await startSample(main, given);
    try {
      return await work(app);
    } finally {
      await app.stop();
    }
  }

  before(async () => {
    execFileSync('npm', ['run', '--silent', 'build:sample'], { cwd: checkout });
    release = await builtRelease();
    server = await startTemporaryServer();
    await sql('postgres', 'create database released');
    const main = join(release, 'dist/apps/workspaces/main.js');
    const invite = (app, email) => app.call(acme.ownerToken, 'invitations', { body: { email } });

    // No mail can be stored while a file is in the folder's place, so this job fails for good.
    writeFileSync(mail, '');
    await withSample(main, settings('released'), async (app) => {
      ({ acme, globex } = JSON.parse(data.read('demo.json')));
      await invite(app, 'failed@acme.example');
      await until('the job has used up its attempts', async () => {
        await sql('released', `update pgboss.job set start_after = now() where state = 'retry'`);
        return (await jobsIn('released', `state = 'failed'`)).length > 0;
      });
    });

    // With no worker, the jobs of these requests are left waiting.
    written = await withSample(main, settings('released', { ROLE: 'web' }), async (app) => {
      const replies = await writeOnce(app);
      const body = { title: 'Brief', body: "It's\nkept" };
      await app.call(acme.memberToken, `projects/${replies.project.id}/documents`, { body });
      await invite(app, 'waiting@acme.example');
      return {
        replies,
        views: await readAll(app, replies.project.id),
        waiting: await jobsIn('released', `state = 'created'`),
        failed: await jobsIn('released', `state = 'failed'`),
      };
    });
    assert.ok(written.waiting.length >= 4);
    assert.equal(written.failed.length, 1);
  });
  after(() => server?.remove());

  async function worksOn(database, sample) {
    await sql('postgres', `create database ${database} template released`);
    rmSync(mail, { recursive: true, force: true });
    const main = join(sample, 'main.js');
    const { project } = written.replies;

    await withSample(main, settings(database, { ROLE: 'web' }), async (app) => {
      // A later release may add fields to an answer.
      const views = await readAll(app, project.id);
      assert.partialDeepStrictEqual(views, written.views);
      assert.deepEqual(await writeOnce(app), written.replies);
      assert.deepEqual(await readAll(app, project.id), views);
      await app.call(globex.ownerToken, `projects/${project.id}`, { status: 404 });
    });

    const cli = (...args) =>
      execFileSync(
        process.execPath,
        ['dist/esm/cli/src/bin.js', 'jobs', ...args, '--module', join(sample, 'app.module.js')],
        { cwd: checkout, env: settings(database), encoding: 'utf8', stdio: 'pipe' },
      );
    const [failed, ...others] = JSON.parse(cli('failed', '--json'));
    assert.deepEqual(
      [failed.id, failed.name, others],
      [written.failed[0].id, 'invitations.send', []],
    );
    assert.match(failed.error.message, /EEXIST/);
    cli('retry', failed.id);

    await withSample(main, settings(database), async (app) => {
      const ids = [...written.waiting, ...written.failed].map(({ id }) => `'${id}'`);
      const unfinished = () => jobsIn(database, `id in (${ids.join()}) and state <> 'completed'`);
      await until('the stored jobs have run', async () => (await unfinished()).length === 0);

      const dashboard = await app.call(acme.ownerToken, 'dashboard');
      assert.deepEqual([dashboard.projects, dashboard.documents], [1, 1]);
      for (const address of ['failed@acme.example', 'waiting@acme.example']) {
        const body = { token: invitationCodeFor(address), name: 'Newcomer' };
        const joined = await app.call(undefined, 'invitations/accept', { body });
        assert.equal(joined.workspaceId, acme.workspaceId);
      }
      await app.call(acme.ownerToken, 'projects', { body: { name: project.name }, status: 409 });
      await app.call(acme.ownerToken, 'projects', { body: { name: 'Mars' }, status: 201 });
    });
  }

  it("works under today's sample", () => worksOn('today', join(checkout, 'dist/apps/workspaces')));

  it("works under that release's sample, unchanged, on today's package", async () => {
    // Outside the release's folder, 'nestjs-mediator' resolves to this checkout.
    const sample = join(checkout, 'dist/releases/sample-on-this-package');
    cpSync(join(release, 'dist/apps/workspaces'), sample, { recursive: true });
    await worksOn('mixed', sample);
  });
});
