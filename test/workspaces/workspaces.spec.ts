import { createHash, randomUUID } from 'node:crypto';
import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { PostgresCacheStore } from '../../apps/workspaces/src/platform/caching/postgres-cache-store.js';
import { writeCursor } from '../../apps/workspaces/src/platform/input/cursor.js';
import { Clock } from '../../apps/workspaces/src/platform/running/clock.js';
import { Seeders } from '../../apps/workspaces/src/platform/seeding/seeding.module.js';
import { ServiceRegistry } from '../../apps/workspaces/src/platform/services/service-registry.js';
import { Service } from '../../apps/workspaces/src/platform/services/service.js';
import { type Client, startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;
let globex: TestWorkspace;

async function roomyWorkspace() {
  const workspace = await app.workspace();
  await workspace.operator.create('operator/packages', { packageCode: 'enterprise' });
  return workspace;
}

const newProject = (client: Client) => client.create('projects', { name: randomUUID() });
const names = ({ body }) => body.items.map(({ name }) => name);

beforeAll(async () => {
  app = await startApp();
  [acme, globex] = [await roomyWorkspace(), await roomyWorkspace()];
});
afterEach(() => app.clock.reset());
afterAll(() => app?.stop());

describe('projects', () => {
  test('are created, found at their Location, changed and deleted', async () => {
    const created = await acme.owner.post('projects', { name: ' Café  Menu ', description: 'Old' });
    expect(created).toMatchObject({ status: 201, body: { name: 'Café Menu', slug: 'cafe-menu' } });
    const location = created.headers.get('location')!;
    expect((await acme.owner.get(location)).body).toEqual(created.body);

    const renamed = await acme.owner.patch(location, { name: 'Bar Menu' });
    expect(renamed.body).toMatchObject({ name: 'Bar Menu', slug: 'cafe-menu', description: 'Old' });
    await acme.owner.patch(location, { description: null });
    expect((await acme.owner.get(location)).body).toMatchObject({
      name: 'Bar Menu',
      description: null,
    });

    const deletes = await Promise.all([acme.owner.delete(location), acme.owner.delete(location)]);
    expect(deletes.map(({ status }) => status).sort((a, b) => a - b)).toEqual([204, 404]);
  });

  test('a name is taken once in a workspace, also by concurrent requests and by a rename', async () => {
    const replies = await Promise.all(
      [1, 2, 3].map(() => acme.owner.post('projects', { name: 'Twice' })),
    );
    const taken = {
      status: 409,
      body: { code: 'ALREADY_TAKEN', errors: { name: ['name is already taken'] } },
    };
    expect(replies.filter(({ status }) => status !== 201)).toMatchObject([taken, taken]);
    const { id } = await newProject(acme.owner);
    expect(await acme.owner.patch(`projects/${id}`, { name: 'Twice ' })).toMatchObject(taken);
    expect((await globex.owner.post('projects', { name: 'Twice' })).status).toBe(201);
  });

  test('names that differ get slugs that differ', async () => {
    const slugs: string[] = [];
    for (const name of ['C#', 'C++', '計画'])
      slugs.push((await acme.owner.create('projects', { name })).slug);
    expect(slugs).toEqual(['c', expect.stringMatching(/^c-\w{8}$/), 'project']);
  });

  test('a repeated Idempotency-Key gets the first reply', async () => {
    const client = acme.owner.with({ 'idempotency-key': 'once' });
    const first = await client.create('projects', { name: 'Once' });
    expect(await client.create('projects', { name: 'Once' })).toEqual(first);
  });

  test.each([[''], ['   '], ['two\nlines'], ['x'.repeat(101)], [null], [7]])(
    'refuse the name %j',
    async (name) => {
      const refusal = { status: 400, body: { errors: { name: expect.any(Array) } } };
      expect(await acme.owner.post('projects', { name })).toMatchObject(refusal);
      expect(await acme.owner.patch(`projects/${randomUUID()}`, { name })).toMatchObject(refusal);
    },
  );

  test('a body cannot choose the workspace', async () => {
    const { status, body } = await acme.owner.post('projects', {
      name: 'Mine',
      workspaceId: globex.id,
    });
    expect([status, Object.keys(body.errors)]).toEqual([400, ['workspaceId']]);
  });
});

describe('lists', () => {
  const NAMES = ['100%', 'a', 'a_c', 'abc', 'b', "o'clock?", 'z\\'];
  let owner: Client;

  async function readAll(query: string) {
    const items: any[] = [];
    let cursor = '';
    do {
      const { body } = await owner.get(`projects?limit=2&${query}${cursor && `&cursor=${cursor}`}`);
      items.push(...body.items);
      cursor = body.nextCursor;
    } while (cursor);
    return items;
  }

  beforeAll(async () => {
    ({ owner } = await roomyWorkspace());
    app.clock.set(new Date());
    for (const [index, name] of NAMES.entries()) {
      if (index % 3 === 0) app.clock.advance(1);
      await owner.create('projects', { name });
    }
  });

  test.each(['name', '-name', 'createdAt', '-createdAt'])(
    'pages by %s hold each row once, in order',
    async (sort) => {
      const whole = (await owner.get(`projects?sort=${sort}`)).body;
      expect([whole.items.length, whole.nextCursor]).toEqual([NAMES.length, null]);
      expect(await readAll(`sort=${sort}`)).toEqual(whole.items);
      const order = names({ body: whole });
      expect(order.indexOf('a') < order.indexOf('b')).toBe(!sort.startsWith('-'));
    },
  );

  test.each([
    ['%', ['100%']],
    ['A_', ['a_c']],
    ['\\', ['z\\']],
    ["'clock?", ["o'clock?"]],
  ])('a search for %s takes it as text', async (search, found) => {
    expect(names(await owner.get(`projects?search=${encodeURIComponent(search)}`))).toEqual(found);
  });

  test('refuse a bad limit, sort or cursor', async () => {
    const { nextCursor } = (await owner.get('projects?limit=1&sort=name')).body;
    const id = randomUUID();
    const queries = [
      'limit=0',
      'limit=101',
      'limit=x',
      'sort=slug',
      'cursor=',
      'cursor=e30',
      `cursor=${nextCursor}&sort=-name`,
      `cursor=A${nextCursor.slice(1)}&sort=name`,
      `cursor=${writeCursor('Project name', { id, value: '\0' })}&sort=name`,
      `cursor=${writeCursor('Project name', { id: 'x'.repeat(36), value: 'a' })}&sort=name`,
      `cursor=${writeCursor('Project -createdAt', { id, value: 'soon' })}`,
      `cursor=${writeCursor('Project -createdAt', { id, value: new Date(-8e15) })}`,
    ];
    for (const query of queries) {
      const { status, body } = await owner.get(`projects?${query}`);
      expect([query, status, Object.keys(body.errors)]).toEqual([
        query,
        400,
        [query.split('=')[0]],
      ]);
    }
  });
});

describe('a workspace', () => {
  test("cannot reach another's project", async () => {
    const { id, name } = await newProject(acme.owner);
    const { owner } = globex;
    const replies = [
      await owner.get(`projects/${id}`),
      await owner.patch(`projects/${id}`, { name: 'Stolen' }),
      await owner.delete(`projects/${id}`),
      await owner.post(`projects/${id}/documents`, { title: 'Planted' }),
      await owner.get(`projects/${id}/documents`),
    ];
    expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404, 404]);
    expect(names(await owner.get('projects'))).not.toContain(name);
    expect((await acme.owner.get(`projects/${id}`)).body.name).toBe(name);
  });

  test('binds raw SQL too', async () => {
    await Promise.all([newProject(acme.owner), newProject(globex.owner)]);
    const rows = await app.within(acme, (em) =>
      em.execute('select distinct workspace_id from project'),
    );
    expect(rows).toEqual([{ workspace_id: acme.id }]);
  });

  test("comes from the header, then the query, then the user's default", async () => {
    const user = await app.signUp();
    const current = async (client: Client, query = '') =>
      (await client.get(`workspace${query}`)).body;
    const personal = await current(user);
    expect(personal.personal).toBe(true);
    expect((await user.patch('me', { defaultWorkspaceId: acme.id })).status).toBe(400);

    await acme.join('members', user);
    await globex.join('members', user);
    await user.patch('me', { defaultWorkspaceId: acme.id });
    expect((await current(user)).id).toBe(acme.id);
    expect((await current(user, `?workspace_id=${globex.id}`)).id).toBe(globex.id);
    expect((await current(user.in(acme.id.toUpperCase()), `?workspace_id=${globex.id}`)).id).toBe(
      acme.id,
    );

    await user.in(acme.id).create('workspace/leave');
    expect(await current(user)).toEqual(personal);
    expect((await user.in(acme.id).get('workspace')).status).toBe(403);
  });

  test.each(['x-workspace-id', 'x-namespace-id'])(
    'a bad %s never falls back to a default',
    async (header) => {
      const statuses: number[] = [];
      for (const value of [
        '',
        'nope',
        `${acme.id}, ${acme.id}`,
        randomUUID(),
        globex.id,
        globex.namespaceId,
      ]) {
        statuses.push((await acme.owner.with({ [header]: value }).get('projects')).status);
      }
      expect(statuses).toEqual([400, 400, 400, 403, 403, 403]);
    },
  );

  test('is deleted with all that it holds, unless it is personal or not the current one', async () => {
    const doomed = await app.workspace();
    await doomed.join('members');
    const project = await newProject(doomed.owner);
    await doomed.owner.create(`projects/${project.id}/documents`, { title: 'Gone' });
    const { personalWorkspaceId: personal } = (await doomed.owner.get('me')).body;

    expect((await doomed.owner.delete(`workspaces/${personal}`)).status).toBe(400);
    expect((await doomed.owner.in(personal).delete(`workspaces/${personal}`)).body.code).toBe(
      'PERSONAL_WORKSPACE',
    );
    expect((await doomed.owner.delete(`workspaces/${doomed.id}`)).status).toBe(204);
    for (const table of ['project', 'document', 'team', 'membership', 'namespace']) {
      expect(await app.sql(`select id from ${table} where workspace_id = $1`, [doomed.id])).toEqual(
        [],
      );
    }
  });
});

describe('namespaces', () => {
  test("keep a project's documents apart, also from raw SQL", async () => {
    const { id: namespaceId } = await acme.owner.create('namespaces', { name: 'Client' });
    const client = acme.owner.with({ 'x-namespace-id': namespaceId });
    const documents = `projects/${(await newProject(acme.owner)).id}/documents`;
    const own = await acme.owner.create(documents, { title: 'Ours' });
    const location = (await client.post(documents, { title: 'Theirs', body: 'Brief' })).headers.get(
      'location',
    )!;

    expect((await acme.owner.get(documents)).body.items).toMatchObject([{ id: own.id }]);
    expect((await acme.owner.get(location)).status).toBe(404);
    expect((await acme.owner.patch(location, { title: 'Changed' })).status).toBe(404);
    expect((await acme.owner.delete(location)).status).toBe(404);
    await client.patch(location, { title: 'Revised' });
    expect((await acme.owner.get(`${location}?namespace_id=${namespaceId}`)).body).toMatchObject({
      title: 'Revised',
      body: 'Brief',
      namespaceId,
    });
    const rows = await app.within({ id: acme.id, namespaceId }, (em) =>
      em.execute('select title from document'),
    );
    expect(rows).toEqual([{ title: 'Revised' }]);

    expect((await acme.owner.delete(`namespaces/${namespaceId}`)).body.code).toBe(
      'NAMESPACE_IN_USE',
    );
    await client.delete(location);
    expect((await acme.owner.delete(`namespaces/${namespaceId}`)).status).toBe(204);
    expect((await acme.owner.delete(`namespaces/${acme.namespaceId}`)).body.code).toBe(
      'DEFAULT_NAMESPACE',
    );
  });

  test('are listed by workspace, for the workspaces that the user is in', async () => {
    const agency = await app.workspace('Agency');
    await agency.owner.create('namespaces', { name: 'Bakery' });
    const member = await agency.join('members');
    expect((await member.get('workspaces')).body.items).toMatchObject([
      { personal: true, permissions: ['*'], namespaces: [{ name: 'Default', isDefault: true }] },
      { id: agency.id, namespaces: [{ name: 'Bakery' }, { name: 'Default' }] },
    ]);
  });

  test('stop at 200, also under concurrent requests', async () => {
    const { id, owner } = await app.workspace();
    await app.sql(
      `insert into namespace select gen_random_uuid(), $1, n, false, now() from generate_series(1, 198) n`,
      [id],
    );
    const replies = await Promise.all(
      ['a', 'b', 'c'].map((name) => owner.post('namespaces', { name })),
    );
    expect(replies.map(({ status }) => status).sort((a, b) => a - b)).toEqual([201, 409, 409]);
  });
});

describe('tokens', () => {
  test('are stored hashed, and stop working when their user revokes them', async () => {
    const user = await app.signUp();
    const { body, headers } = await user.post('me/tokens', { name: 'Laptop' });
    expect(headers.get('cache-control')).toBe('no-store');
    const [row] = await app.sql('select * from access_token where id = $1', [body.id]);
    expect(row.hash).toBe(createHash('sha256').update(body.token).digest('base64url'));
    expect(JSON.stringify([row, (await user.get('me/tokens')).body])).not.toContain(body.token);

    const laptop = app.anonymous.with({ authorization: `Bearer ${body.token}` });
    expect((await acme.owner.delete(`me/tokens/${body.id}`)).status).toBe(404);
    expect((await laptop.get('me')).body.id).toBe(user.userId);
    await user.delete(`me/tokens/${body.id}`);
    const refused = await laptop.get('me');
    expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
  });

  test('an address registers once, in any case', async () => {
    const reply = await app.operator.post('operator/users', {
      email: acme.owner.email.toUpperCase(),
      name: 'Again',
    });
    expect(reply).toMatchObject({ status: 409, body: { errors: { email: expect.any(Array) } } });
  });
});

describe('seeders', () => {
  const seed = (demoData: boolean, ...skipSeeders: string[]) =>
    app.nest.get(Seeders).run({ demoData, skipSeeders });

  async function rowCounts() {
    const tables = await app.sql(`select tablename from pg_tables where schemaname = 'public'`);
    const counts = tables.map(
      ({ tablename }) => `(select count(*) from "${tablename}") "${tablename}"`,
    );
    return app.sql(`select ${counts.join(', ')}`);
  }

  test('add demo data only on request, and nothing when they run again', async () => {
    const demoUsers = () => app.sql(`select from account where email like '%@acme.example'`);
    expect(await demoUsers()).toHaveLength(0);
    await seed(true);
    expect(await demoUsers()).toHaveLength(2);
    const before = await rowCounts();
    await seed(true);
    expect(await rowCounts()).toEqual(before);
  });

  test('can be skipped, by a name that exists', async () => {
    const [first, ...rest] = await seed(false);
    expect(await seed(false, first)).toEqual(rest);
    await expect(seed(false, 'typo')).rejects.toThrow('SKIP_SEEDERS has typo');
  });
});

test('the cache store hides an expired entry, and prunes it', async () => {
  const store = app.nest.get(PostgresCacheStore);
  await store.set('test:old', 'a', 0);
  await store.set('test:new', 'b', 60_000);
  expect([await store.get('test:old'), await store.get('test:new')]).toEqual([undefined, 'b']);
  await store.prune();
  expect(await app.sql(`select key from cache.entry where key like 'test:%'`)).toEqual([
    { key: 'test:new' },
  ]);
});

test("start-up stops when a service's dependency is not loaded", async () => {
  @Service({
    code: 'a',
    name: 'A',
    version: '1.0.0',
    requires: { b: '^1' },
    health: async () => {},
  })
  @Module({ providers: [ServiceRegistry, Clock] })
  class Needy {}

  const module = await Test.createTestingModule({ imports: [Needy] }).compile();
  await expect(module.init()).rejects.toThrow('a requires b ^1, which is not loaded');
});
