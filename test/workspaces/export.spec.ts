import { jest } from '@jest/globals';
import { EntityManager } from '@mikro-orm/postgresql';
import { Logger } from '@nestjs/common';
import { eventually, startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;
let stopped: Promise<void> | undefined;

const stop = () => (stopped ??= app?.stop());
const handlers = async () => JSON.stringify(await app.mediator.describe());

beforeAll(async () => {
  app = await startApp({ env: { ROLE: 'web', DATABASE_POOL_SIZE: '4' } });
  acme = await app.workspace('Acme');
});
afterEach(() => jest.restoreAllMocks());
afterAll(stop);

describe('the export', () => {
  test('is loaded by its first request, and streams all of one workspace', async () => {
    const namespace = await acme.owner.create('namespaces', { name: 'Client' });
    const { id } = await acme.owner.create('projects', { name: 'Site' });
    const client = acme.owner.with({ 'x-namespace-id': namespace.id });
    await acme.owner.create(`projects/${id}/documents`, { title: 'Ours', body: 'two\nlines' });
    await client.create(`projects/${id}/documents`, { title: 'Theirs' });
    const { owner: stranger } = await app.workspace();
    const elsewhere = await stranger.create('projects', { name: 'Elsewhere' });
    await stranger.create(`projects/${elsewhere.id}/documents`, { title: 'Elsewhere' });

    expect(await handlers()).not.toContain('ExportWorkspaceHandler');
    const { headers, body } = await acme.owner.get('export');
    expect(await handlers()).toContain('ExportWorkspaceHandler');

    const lines = body
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    const of = (wanted: string) =>
      lines.filter(({ type }) => type === wanted).map(({ data }) => data);
    expect(headers.get('content-type')).toBe('application/x-ndjson');
    expect(lines[0]).toMatchObject({ type: 'workspace', data: { id: acme.id, name: 'Acme' } });
    expect([of('namespace').length, of('team').length]).toEqual([2, 3]);
    expect(of('member')).toMatchObject([{ userId: acme.owner.userId, email: acme.owner.email }]);
    expect(of('project')).toMatchObject([{ id, name: 'Site' }]);
    expect(of('document').toSorted((a, b) => a.title.localeCompare(b.title))).toMatchObject([
      { title: 'Ours', body: 'two\nlines', namespaceId: acme.namespaceId },
      { title: 'Theirs', namespaceId: namespace.id },
    ]);
  });

  test('breaks the connection off when it fails half-way, and logs why', async () => {
    const logged = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => undefined);
    const failure = new Error('The database went away.');
    jest.spyOn(app.nest.get(EntityManager), 'stream').mockImplementation(() => {
      throw failure;
    });
    await expect(acme.owner.get('export')).rejects.toThrow();
    await eventually(() => expect(logged).toHaveBeenCalledWith(failure));
  });

  test('holds back for a slow client, takes only its share of the pool, and lets go', async () => {
    const logged = jest.spyOn(Logger.prototype, 'error');
    const { id } = await acme.owner.create('projects', { name: 'Large' });
    await app.sql(
      `insert into document (id, workspace_id, namespace_id, project_id, title, body, created_at, updated_at)
       select gen_random_uuid(), $1, $2, $3, 'Large', repeat('x', 50000), now(), now()
       from generate_series(1, 1000)`,
      [acme.id, acme.namespaceId, id],
    );
    const cursors = () =>
      app.sql(
        `select query from pg_stat_activity where datname = current_database()
         and state = 'idle in transaction' and query like 'select%"document"%'`,
      );
    const start = () =>
      fetch(`${app.url}/api/v1/export?workspace_id=${acme.id}`, {
        headers: { authorization: `Bearer ${acme.owner.token}` },
      });
    const unread = await start();
    await eventually(async () => expect(await cursors()).toHaveLength(1));
    expect((await acme.owner.get('export')).body.code).toBe('TOO_MANY_EXPORTS');

    await unread.body!.cancel();
    await eventually(async () => expect(await cursors()).toEqual([]));
    const { owner } = await app.workspace();
    await eventually(async () => expect((await owner.get('export')).status).toBe(200));

    const cutOff = await start();
    await stop();
    await expect(cutOff.text()).rejects.toThrow();
    expect(logged).not.toHaveBeenCalled();
  });
});
