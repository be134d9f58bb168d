import { createHash } from 'node:crypto';
import { MikroORM } from '@mikro-orm/postgresql';
import { HttpAdapterHost } from '@nestjs/core';
import { MediatorPlans } from 'nestjs-mediator';
import { MIGRATIONS } from '../../apps/workspaces/src/database/migrations/index.js';
import { ormOptions } from '../../apps/workspaces/src/database/orm-options.js';
import { type Client, startApp, type TestApp, type TestWorkspace } from './kit.js';
import { furnish, rows as planRows } from './routes/plans.js';
import { type Call, type Caller, CALLERS, type Rows } from './routes/row.js';
import { rows as workspaceRows } from './routes/workspaces.js';

const rows: Rows = { ...workspaceRows, ...planRows };

let app: TestApp;
let users: Record<'outsider' | 'member' | 'admin', Client>;
let shared: { workspace: TestWorkspace; callers: Record<Caller, Client> };
let openApi: any;

async function createWorld() {
  const workspace = await app.workspace();
  await furnish(workspace, app);
  const callers = {
    anonymous: app.anonymous.in(workspace.id),
    outsider: users.outsider.in(workspace.id),
    member: await workspace.join('members', users.member),
    admin: await workspace.join('admins', users.admin),
    owner: workspace.owner,
    operator: workspace.operator,
  };
  return { workspace, callers };
}

function send(caller: Client, route: string, { params = {}, query, body }: Call = {}) {
  const [method, template] = route.split(' ');
  const path = template.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(params[name]));
  return caller.request(
    method,
    query ? `${path}?${new URLSearchParams(query).toString()}` : path,
    body,
  );
}

/** Read from Express itself, so that no way of declaring a route escapes the table. */
function servedRoutes(): string[] {
  const { stack } = app.nest.get(HttpAdapterHost).httpAdapter.getInstance().router;
  // Swagger's pages and the ORM's middleware are routes to Express too.
  const isOurs = (path: string) => !path.startsWith('/docs') && !['/', '/{*all}'].includes(path);
  return stack
    .flatMap(({ route }) => (route && isOurs(route.path) ? [route] : []))
    .flatMap(({ methods, path }) =>
      Object.keys(methods).map(
        (method) => `${method.toUpperCase()} ${path.replace(/:(\w+)/g, '{$1}')}`,
      ),
    )
    .sort();
}

function operations(): [string, any][] {
  return Object.entries<object>(openApi.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(
      ([method, operation]) => [`${method.toUpperCase()} ${path}`, operation] as [string, any],
    ),
  );
}

const resolved = (schema) =>
  schema?.$ref ? openApi.components.schemas[schema.$ref.split('/').pop()] : schema;

beforeAll(async () => {
  app = await startApp({ env: { WEBHOOKS_ALLOW_PRIVATE: 'true' } });
  users = { outsider: await app.signUp(), member: await app.signUp(), admin: await app.signUp() };
  shared = await createWorld();
  openApi = (await app.anonymous.get('/docs-json')).body;
});
afterAll(() => app?.stop());

describe('who may call what', () => {
  test('the table has a row for every route, and no other', () => {
    expect(Object.keys(rows).sort()).toEqual(servedRoutes());
  });

  test.each(Object.entries(rows))('%s', async (route, { allow, status, prepare, fresh }) => {
    const seen = {};
    const refused = CALLERS.filter((caller) => !allow.includes(caller));
    for (const caller of allow) {
      const { workspace, callers } = fresh ? await createWorld() : shared;
      const call = await prepare?.(workspace, app, callers[caller]);
      // The others go first, with the very request that is about to succeed.
      for (const other of refused.splice(0)) {
        seen[other] = (await send(callers[other], route, call)).status;
      }
      seen[caller] = (await send(callers[caller], route, call)).status;
    }
    const expected = (caller: Caller) =>
      allow.includes(caller) ? status : caller === 'anonymous' ? 401 : 403;
    expect(seen).toEqual(Object.fromEntries(CALLERS.map((caller) => [caller, expected(caller)])));
  });
});

describe('bad input', () => {
  const BAD_VALUES = ['a\0b', ['\0'], { $ne: null }, 'x'.repeat(60_000)];

  test('in any documented field of any route is a 400 that names the field', async () => {
    const failures: string[] = [];
    for (const [route, { parameters = [], requestBody }] of operations()) {
      const { allow, prepare } = rows[route];
      const caller = shared.callers[allow.includes('owner') ? 'owner' : 'operator'];
      const { properties = {} } = resolved(requestBody?.content['application/json'].schema) ?? {};
      const cases: [keyof Call, string, unknown][] = [
        ...parameters
          .filter((each) => each.in !== 'header')
          .map((each) => [each.in === 'path' ? 'params' : 'query', each.name, 'a\0b']),
        ...Object.keys(properties).flatMap((name) => BAD_VALUES.map((bad) => ['body', name, bad])),
      ];
      if (cases.length === 0 || route.endsWith('/accept')) continue;
      const good = (await prepare?.(shared.workspace, app, caller)) ?? {};
      const attempts = cases.map(async ([place, name, bad]) => {
        const call = { ...good, [place]: { ...good[place], [name]: bad } };
        const { status, body } = await send(caller, route, call);
        if (status === 400 && Object.keys(body.errors ?? {}).some((key) => key.startsWith(name)))
          return;
        failures.push(`${route}: ${name} = ${JSON.stringify(bad).slice(0, 20)} gave ${status}`);
      });
      await Promise.all(attempts);
    }
    expect(failures).toEqual([]);
  });
});

describe('the OpenAPI document', () => {
  test('has every route, and no other', () => {
    expect(
      operations()
        .map(([route]) => route)
        .sort(),
    ).toEqual(servedRoutes());
  });

  test("gives each route's summary, path parameters, status and response", () => {
    for (const [route, { summary, tags, parameters = [], responses }] of operations()) {
      const { status } = rows[route];
      const inPath = parameters.filter((each) => each.in === 'path').map(({ name }) => name);
      expect({
        route,
        summary,
        tags,
        inPath: inPath.sort(),
        hasBody: 'content' in (responses[status] ?? {}),
        documented: status in responses,
      }).toEqual({
        route,
        summary: expect.stringMatching(/\w/),
        tags: [expect.any(String)],
        inPath: (route.match(/(?<=\{)\w+/g) ?? []).sort(),
        hasBody: status !== 204,
        documented: true,
      });
    }
  });

  test('offers X-Workspace-ID once, and only where a workspace is read', () => {
    const headers = (path: string) =>
      openApi.paths[path].get.parameters.flatMap((each) => (each.in === 'header' ? each.name : []));
    expect(headers('/api/v1/projects').sort()).toEqual(['X-Namespace-ID', 'X-Workspace-ID']);
    expect(headers('/api/v1/me')).not.toContain('X-Workspace-ID');
  });

  test('states the largest page of every list', () => {
    const lists = operations().filter(
      ([, { responses }]) =>
        responses[200]?.content?.['application/json']?.schema.properties?.nextCursor,
    );
    expect(lists.map(([route]) => route)).toContain('GET /api/v1/projects');
    for (const [route, { parameters }] of lists) {
      const { maximum } = parameters.find(({ name }) => name === 'limit').schema;
      expect({ route, maximum }).toEqual({ route, maximum: 100 });
    }
  });

  test('refers only to schemas that it holds', () => {
    const names = JSON.stringify(openApi).match(/(?<=#\/components\/schemas\/)\w+/g);
    expect(Object.keys(openApi.components.schemas)).toEqual(expect.arrayContaining(names!));
  });
});

test('jobs that an earlier release stored still have a handler', async () => {
  const stored = [
    'activity.prune',
    'cache.prune',
    'entitlements.find-expired',
    'entitlements.record-expired',
    'invitations.expire',
    'invitations.send',
    'projects.create',
    'users.register',
    'webhooks.deliver',
    'members.joined to members.announce',
    'entitlements.threshold-reached to entitlements.alert-owners',
    ...['threshold-reached', 'package-changed', 'boost-activated', 'boost-expired'].map(
      (event) => `entitlements.${event} to webhooks.fan-out`,
    ),
    ...['created', 'updated', 'deleted'].map(
      (verb) => `projects.${verb} to dashboard.apply-change`,
    ),
    ...['created', 'deleted'].map((verb) => `documents.${verb} to dashboard.apply-change`),
  ];
  const handled = (await app.nest.get(MediatorPlans).all()).map(({ name, subscription }) =>
    subscription ? `${name} to ${subscription.name}` : name,
  );
  expect(stored.filter((name) => !handled.includes(name))).toEqual([]);
});

describe('the migrations', () => {
  // A database never runs a migration twice, so an edit would not reach it. Add a new one instead.
  test('that have shipped stay as they are', () => {
    const orm = app.nest.get(MikroORM);
    const digests = MIGRATIONS.map((type) => {
      const migration = new type(orm.em.getDriver(), orm.config);
      migration.up();
      const sql = (migration.getQueries() as string[]).join('').replace(/\s+/g, '');
      return `${migration.name} ${createHash('sha256').update(sql).digest('hex').slice(0, 16)}`;
    });
    expect(digests).toEqual([
      '0001-workspaces 362e5abb51dbdf96',
      '0002-entitlements e0fcd06dce8280d2',
      '0003-activity-and-dashboard ebe768ed6ad3457a',
      '0004-trials f61bed5590859cf6',
    ]);
  });

  test('give the schema that the entities describe', async () => {
    const orm = await MikroORM.init(ormOptions(app.databaseUrl));
    try {
      const missing = () => orm.schema.getUpdateSchemaSQL({ wrap: false });
      expect(await missing()).toBe('');
      await app.sql('drop index invitation_email_taken');
      expect(await missing()).toContain('invitation_email_taken');
    } finally {
      await orm.close();
    }
  });

  test('put every table with a workspace_id under row level security', async () => {
    const tables = await app.sql(
      `select relname, relrowsecurity from pg_class join pg_attribute on attrelid = pg_class.oid
       where attname = 'workspace_id' and relkind = 'r'`,
    );
    expect(tables).toContainEqual({ relname: 'project', relrowsecurity: true });
    expect(tables.filter((table) => !table.relrowsecurity)).toEqual([]);
  });
});
