import { jest } from '@jest/globals';
import { MediatorContext } from 'nestjs-mediator';
import pg from 'pg';
import { grow } from './grow.js';
import { startApp, type TestApp, type TestWorkspace } from './kit.js';
import { furnish, rows as planRows } from './routes/plans.js';
import type { Row } from './routes/row.js';
import { rows as workspaceRows } from './routes/workspaces.js';

const KINDS = [
  'projects',
  'usage',
  'activity',
  'namespaces',
  'documents',
  'members',
  'addOns',
  'boosts',
  'webhooks',
];

let app: TestApp;
let shared: TestWorkspace[];
let queries = 0;

/** A workspace with one row of each kind, and one with twenty whose owner is in more workspaces. */
function smallAndLarge() {
  return Promise.all(
    [1, 20].map(async (count) => {
      const workspace = await app.workspace();
      await furnish(workspace, app);
      await grow(app, workspace, Object.fromEntries(KINDS.map((kind) => [kind, count])));
      if (count > 1) await workspace.owner.create('workspaces', { name: 'Another' });
      return workspace;
    }),
  );
}

async function queriesOf(route: string, { allow, status, prepare }: Row, workspace: TestWorkspace) {
  const caller = allow.includes('owner') ? workspace.owner : workspace.operator;
  const { params = {}, query, body } = (await prepare?.(workspace, app, caller)) ?? {};
  const [method, template] = route.split(' ');
  const path = template.replace(/\{(\w+)\}/g, (_, name) => params[name]);

  queries = 0;
  const reply = await caller.request(
    method,
    `${path}?${new URLSearchParams(query).toString()}`,
    body,
  );
  expect(reply.status).toBe(status);
  return queries;
}

beforeAll(async () => {
  app = await startApp({ env: { WEBHOOKS_ALLOW_PRIVATE: 'true' }, countRoundTrips: true });
  shared = await smallAndLarge();

  const context = app.nest.get(MediatorContext);
  const { query } = pg.Client.prototype;
  jest.spyOn(pg.Client.prototype, 'query').mockImplementation(function (this: pg.Client, ...args) {
    // Jobs run at the same time, and have no request. A fetch continues a query that was counted.
    const text = typeof args[0] === 'string' ? args[0] : (args[0] as pg.QueryConfig).text;
    if (context.request && !text.startsWith('fetch ')) queries += 1;
    return Reflect.apply(query, this, args);
  });
});
afterAll(() => app?.stop());

test('listing projects takes three round trips: the token, the membership and the list', async () => {
  const [, { owner }] = shared;
  await app.settle();
  const trips: number[] = [];
  for (let count = 0; count < 5; count++) {
    const before = app.counts.roundTrips;
    expect((await owner.get('projects?limit=20')).body.items).toHaveLength(20);
    trips.push(app.counts.roundTrips - before);
  }
  // The worker's polling goes through the same proxy, and can only add to a count.
  expect(Math.min(...trips)).toBe(3);
});

test.each(Object.entries({ ...workspaceRows, ...planRows }))(
  '%s makes no more queries as its rows grow',
  async (route, row) => {
    const [small, large] = row.fresh ? await smallAndLarge() : shared;
    const few = await queriesOf(route, row, small);
    expect(few).toBeGreaterThan(0);
    expect(await queriesOf(route, row, large)).toBeLessThanOrEqual(few);
  },
);
