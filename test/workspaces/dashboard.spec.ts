import { jest } from '@jest/globals';
import fc from 'fast-check';
import pg from 'pg';
import { GetDashboardHandler } from '../../apps/workspaces/src/features/dashboard/get-dashboard.js';
import { ApplyChange } from '../../apps/workspaces/src/features/dashboard/projection.js';
import { Versions } from '../../apps/workspaces/src/features/dashboard/versions.js';
import { DAY } from '../../apps/workspaces/src/platform/running/clock.js';
import type { Reply } from './client.js';
import { eventually, startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;

const versionOf = ({ headers }: Reply) => Number(headers.get('x-dashboard-version'));
const dashboard = async (version = 0) =>
  (await acme.owner.get(`dashboard?version=${version}`)).body;

/** Keeps the durable subscriber from its work until the returned function is called. */
function holdProjection() {
  const { promise, resolve } = Promise.withResolvers<void>();
  const subscriber = app.nest.get(ApplyChange);
  const handle = subscriber.handle.bind(subscriber);
  jest.spyOn(subscriber, 'handle').mockImplementation((event) => promise.then(() => handle(event)));
  return resolve;
}

beforeAll(async () => {
  app = await startApp({ env: { LOG_LEVEL: 'silent' } });
});
beforeEach(async () => {
  acme = await app.workspace();
});
afterEach(() => jest.restoreAllMocks());
afterAll(() => app?.stop());

describe('the dashboard', () => {
  test('is cached for a workspace, until a change has been applied', async () => {
    const handle = jest.spyOn(app.nest.get(GetDashboardHandler), 'handle');
    const member = await acme.join('members');
    const empty = { version: 0, projects: 0, documents: 0, largestProjects: [] };
    expect([await dashboard(), (await member.get('dashboard')).body]).toEqual([empty, empty]);
    expect(handle).toHaveBeenCalledTimes(1);

    await member.create('projects', { name: 'First' });
    await app.settle();
    expect((await dashboard()).projects).toBe(1);
    expect((await (await app.workspace()).owner.get('dashboard')).body).toEqual(empty);
  });

  test('lets a client wait for its own write', async () => {
    const release = holdProjection();
    const reach = jest.spyOn(app.nest.get(Versions), 'reach');
    const written = await acme.owner.post('projects', { name: 'Mine' });
    const version = versionOf(written);
    expect((await dashboard()).projects).toBe(0);

    const waiting = dashboard(version);
    await eventually(() => expect(reach).toHaveBeenCalled());
    release();
    expect(await waiting).toEqual({
      version,
      projects: 1,
      documents: 0,
      largestProjects: [{ id: written.body.id, name: 'Mine', documents: 0 }],
    });
    expect((await dashboard(version + 1)).errors).toHaveProperty('version');
    expect(versionOf(await acme.owner.post('projects', { name: 'Mine' }))).toBe(0);
  });

  test('says that it is behind when the write does not arrive, and a rebuild repairs that', async () => {
    const [{ version }] = await app.sql(
      'insert into dashboard_change (workspace_id) values ($1) returning version',
      [acme.id],
    );
    expect(await dashboard(version)).toMatchObject({ statusCode: 503, code: 'DASHBOARD_BEHIND' });
    await acme.owner.create('dashboard/rebuild');
    expect((await dashboard(version)).projects).toBe(0);
  });

  test('is the same when rebuilt as when kept up by concurrent events', async () => {
    await acme.operator.create('operator/packages', { packageCode: 'pro' });
    const namespace = await acme.owner.create('namespaces', { name: 'Client' });
    const callers = [acme.owner, acme.owner.with({ 'x-namespace-id': namespace.id })];
    const step = fc.record({
      action: fc.constantFrom('add', 'add', 'add', 'drop', 'rename'),
      caller: fc.constantFrom(...callers),
    });
    const scripts = fc.sample(fc.array(step, { minLength: 4, maxLength: 7 }), {
      seed: 7,
      numRuns: 5,
    });

    await Promise.all(
      scripts.map(async (script, index) => {
        const path = `projects/${(await acme.owner.create('projects', { name: `P${index}` })).id}`;
        for (const [turn, { action, caller }] of script.entries()) {
          if (action === 'rename') await caller.patch(path, { name: `P${index}.${turn}` });
          const { id } = await caller.create(`${path}/documents`, { title: 'Note' });
          if (action === 'drop') await caller.delete(`${path}/documents/${id}`);
        }
        if (index === 0) await acme.owner.delete(path);
      }),
    );
    await app.advance(DAY);
    const stored = () => app.sql('select * from dashboard_project order by id');
    const kept = { reply: await dashboard(), rows: await stored() };
    const documents = scripts
      .slice(1)
      .flat()
      .filter(({ action }) => action !== 'drop').length;
    expect(kept.reply).toMatchObject({ projects: 4, documents });

    await app.sql('delete from dashboard where workspace_id = $1', [acme.id]);
    await app.sql("update dashboard_project set name = 'Damaged' where workspace_id = $1", [
      acme.id,
    ]);
    const version = versionOf(await acme.owner.post('dashboard/rebuild'));
    expect(version).toBeGreaterThan(kept.reply.version);
    expect(await dashboard()).toEqual({ ...kept.reply, version });
    expect(await stored()).toEqual(kept.rows);
  });

  test('counts nothing twice when a rebuild overtakes an event', async () => {
    const release = holdProjection();
    const { id } = await acme.owner.create('projects', { name: 'Early' });
    await acme.owner.create(`projects/${id}/documents`, { title: 'Note' });
    await acme.owner.create('dashboard/rebuild');
    release();
    await app.advance(DAY);
    expect(await dashboard()).toMatchObject({ projects: 1, documents: 1 });
  });

  test('does not keep its workspace from being deleted in the middle of an update', async () => {
    const job = new pg.Client(app.databaseUrl);
    await job.connect();
    try {
      await job.query('begin');
      await job.query('select from dashboard where workspace_id = $1 for update', [acme.id]);
      const deleted = acme.owner.delete(`workspaces/${acme.id}`);
      const waiting =
        "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
      await eventually(async () => expect(await app.sql(waiting)).toHaveLength(1));

      // Each now waits for the other, until PostgreSQL fails one of them.
      const insert = "insert into dashboard_project values (gen_random_uuid(), $1, 'Late', 0)";
      await job.query(insert, [acme.id]).catch(() => undefined);
      await job.query('commit');
      expect((await deleted).status).toBe(204);
    } finally {
      await job.end();
    }
  });
});
