import { FindExpired } from '../../apps/workspaces/src/features/entitlements/expiry.js';
import { DAY } from '../../apps/workspaces/src/platform/running/clock.js';
import { type Client, startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;

const check = async (feature: string, caller: Client = acme.owner) =>
  (await caller.get(`entitlements/${feature}`)).body;
const use = (feature: string, quantity: number, caller: Client = acme.owner) =>
  caller.post(`entitlements/${feature}/usage`, { quantity });
const provision = (packageCode: string, more = {}) =>
  acme.operator.create('operator/packages', { packageCode, ...more });
const change = (id: string, verb: string, body?: object) =>
  acme.operator.post(`operator/packages/${id}/${verb}`, body);
const boost = (feature: string, kind: string, more = {}) =>
  acme.operator.create('operator/boosts', { feature, kind, duration: 'permanent', ...more });
const packages = async () => (await acme.owner.get('packages')).body.items;
const statuses = (replies) => replies.map(({ status }) => status).sort((a, b) => a - b);

beforeAll(async () => {
  app = await startApp({ env: { DEMO_DATA: 'true' } });
});
beforeEach(async () => {
  app.clock.set('2031-01-31T09:00:00Z');
  acme = await app.workspace();
});
afterAll(() => app?.stop());

describe('a limit on projects', () => {
  test('leaves exactly 3 of 100 concurrent creates, and deleting one frees its place', async () => {
    const create = (name: string) => acme.owner.post('projects', { name });
    const replies = await Promise.all(Array.from({ length: 100 }, (_, n) => create(`P${n}`)));

    expect(statuses(replies)).toEqual([...Array(3).fill(201), ...Array(97).fill(403)]);
    expect(replies.find(({ status }) => status === 403)!.body).toMatchObject({
      code: 'NOT_ENTITLED',
      reason: 'limit_reached',
      limit: 3,
      used: 3,
    });
    const { items } = (await acme.owner.get('projects')).body;
    expect(items).toHaveLength(3);

    const deletes = [1, 2, 3].map(() => acme.owner.delete(`projects/${items[0].id}`));
    expect(statuses(await Promise.all(deletes))).toEqual([204, 404, 404]);
    expect([(await create('Next')).status, (await create('Too many')).status]).toEqual([201, 403]);
  });

  test('is not touched by a command that fails, a repeat or another workspace', async () => {
    const once = acme.owner.with({ 'idempotency-key': 'first' });
    await once.create('projects', { name: 'Same' });
    await once.create('projects', { name: 'Same' });
    expect((await acme.owner.post('projects', { name: 'Same' })).status).toBe(409);
    await (await app.workspace()).owner.create('projects', { name: 'Elsewhere' });

    expect(await check('projects.count')).toEqual({
      feature: 'projects.count',
      name: 'Projects',
      type: 'limit',
      pool: 'projects.count',
      heldBy: 'workspace',
      allowed: true,
      unlimited: false,
      limit: 3,
      used: 1,
      remaining: 2,
      percentage: 33.3,
      nearLimit: false,
      reason: null,
      resetsAt: null,
    });
    expect((await check('projects.count?quantity=3')).reason).toBe('limit_reached');
  });
});

describe('usage', () => {
  test('resets monthly from an anchor on the 31st', async () => {
    await use('ai.credits', 100);
    app.clock.set('2031-02-28T08:59:59.999Z');
    expect((await use('ai.credits', 1)).status).toBe(403);

    app.clock.advance(1);
    expect((await use('ai.credits', 81)).body).toMatchObject({
      used: 81,
      nearLimit: true,
      resetsAt: '2031-03-31T09:00:00.000Z',
    });
    app.clock.set('2031-03-30T12:00:00Z');
    expect((await check('ai.credits')).used).toBe(81);
    app.clock.set('2031-03-31T09:00:00Z');
    expect((await check('ai.credits')).used).toBe(0);
  });

  test('leaves a rolling window record by record', async () => {
    await use('imports.rows', 600);
    app.clock.advance(3 * DAY);
    await use('imports.rows', 300);
    await use('imports.rows', 100);

    app.clock.advance(4 * DAY - 1);
    expect(await check('imports.rows')).toMatchObject({ used: 1000, allowed: false });
    app.clock.advance(1);
    expect(await check('imports.rows')).toMatchObject({ used: 400, allowed: true });
    app.clock.advance(3 * DAY);
    expect((await check('imports.rows')).used).toBe(0);
  });

  test('is counted when a process whose clock is behind records it', async () => {
    app.clock.set('2031-02-28T09:00:01Z');
    await use('ai.credits', 10);
    app.clock.advance(-2000);
    await use('ai.credits', 5);
    app.clock.advance(2000);
    expect((await check('ai.credits')).used).toBe(15);
  });

  test("of children draws on their parent's pool, also at once", async () => {
    const replies = await Promise.all(
      ['ai.summaries', 'ai.translations', 'ai.credits'].map((feature) => use(feature, 40)),
    );
    expect(statuses(replies)).toEqual([201, 201, 403]);
    expect(await check('ai.summaries')).toMatchObject({ pool: 'ai.credits', limit: 100, used: 80 });
    expect((await check('ai.credits')).used).toBe(80);
  });

  test('is refused for what the plan lacks, what never resets and what does not exist', async () => {
    expect((await use('support.tickets', 1)).body.reason).toBe('not_included');
    expect((await use('projects.count', 1)).body.errors).toHaveProperty('feature');
    expect((await use('ai.credits', -1)).body.errors).toHaveProperty('quantity');
    expect((await use('constructor', 1)).status).toBe(404);

    await provision('pro');
    const { body } = await use('support.tickets', 1_000_000);
    expect(body).toMatchObject({ unlimited: true, limit: null, used: 1_000_000 });
  });

  test('is summarized by category, as each check gives it', async () => {
    await use('ai.summaries', 7);
    await use('imports.rows', 9);
    const { categories } = (await acme.owner.get('entitlements')).body;

    const names = categories.map(({ category }) => category);
    expect(names).toEqual(['ai', 'integrations', 'projects', 'support']);
    expect(categories[0].features.map(({ used }) => used)).toEqual([7, 7, 7]);
    for (const view of categories[1].features) expect(view).toEqual(await check(view.feature));
  });
});

describe('a package', () => {
  test('replaces the base package and keeps its cycle, while add-ons stack', async () => {
    await use('ai.credits', 50);
    app.clock.advance(DAY);
    await provision('extra-credits');
    await provision('extra-credits');
    await provision('pro');

    expect(await check('ai.credits')).toMatchObject({ limit: 2000, used: 50 });
    const bases = (await packages()).filter(({ base }) => base);
    expect(bases.map((held) => `${held.package} ${held.status}`)).toEqual([
      'pro active',
      'free cancelled',
    ]);
  });

  test('is the only base package after concurrent provisions', async () => {
    const replies = await Promise.all(
      ['pro', 'enterprise', 'pro', 'free'].map((packageCode) =>
        acme.operator.post('operator/packages', { packageCode }),
      ),
    );
    expect(statuses(replies).filter((status) => status !== 409)).toContain(201);
    expect(statuses(replies).at(-1)).toBeLessThan(500);
    expect((await packages()).filter(({ status }) => status === 'active')).toHaveLength(1);
  });

  test('gives nothing while suspended, and nothing ever again once cancelled', async () => {
    const [{ id }] = await packages();
    const create = () => acme.owner.post('projects', { name: 'Mine' });

    await change(id, 'suspend');
    expect((await create()).body).toMatchObject({ statusCode: 403, reason: 'suspended' });
    expect((await change(id, 'suspend')).body.code).toBe('WRONG_PACKAGE_STATUS');
    expect((await change(id, 'renew', { expiresAt: '2032-01-01T00:00:00Z' })).body.status).toBe(
      'suspended',
    );
    await change(id, 'reactivate');
    expect((await create()).status).toBe(201);

    await change(id, 'cancel');
    expect(await check('projects.count')).toMatchObject({ reason: 'not_included', used: 1 });
    expect((await change(id, 'reactivate')).status).toBe(409);
  });

  test('expires by the clock, and can be renewed until another takes its place', async () => {
    const renew = (expiresAt: string) => change(id, 'renew', { expiresAt });
    const { id } = await provision('pro', { expiresAt: '2031-02-10T00:00:00Z' });
    app.clock.set('2031-02-10T00:00:00Z');
    expect((await check('projects.count')).allowed).toBe(false);
    expect((await packages()).find((held) => held.id === id).status).toBe('expired');

    await app.within(acme, () => app.mediator.send(new FindExpired()));
    await app.settle();
    const rows = await app.sql('select status from held_package where id = $1', [id]);
    expect(rows).toEqual([{ status: 'expired' }]);
    expect((await renew('2031-02-01T00:00:00Z')).body.errors).toHaveProperty('expiresAt');
    expect((await renew('2031-03-10T00:00:00Z')).body.status).toBe('active');
    expect((await check('projects.count')).limit).toBe(100);

    app.clock.set('2031-03-11T00:00:00Z');
    await provision('free');
    expect((await renew('2031-04-10T00:00:00Z')).body.code).toBe('BASE_PACKAGE_REPLACED');
  });

  test("of a namespace comes before the workspace's pool", async () => {
    const namespace = await acme.owner.create('namespaces', { name: 'Client' });
    const client = acme.owner.with({ 'x-namespace-id': namespace.id });
    await use('ai.credits', 30, client);
    expect(await check('ai.credits')).toMatchObject({ heldBy: 'workspace', used: 30 });

    const { id } = await provision('pro', { namespaceId: namespace.id });
    const { body } = await use('ai.credits', 900, client);
    expect(body).toMatchObject({ heldBy: 'namespace', limit: 1000, used: 900 });
    expect(await check('ai.credits')).toMatchObject({ limit: 100, used: 30 });
    expect(await check('projects.count', client)).toMatchObject({ heldBy: 'workspace', limit: 3 });

    const project = await client.create('projects', { name: 'Site' });
    await client.create(`projects/${project.id}/documents`, { title: 'Brief', body: '' });
    expect((await check('documents.created', client)).used).toBe(1);
    expect((await check('documents.created')).used).toBe(0);

    await change(id, 'suspend');
    expect(await check('ai.credits', client)).toMatchObject({ heldBy: 'workspace', used: 30 });
  });

  test('cannot be reached from, or given to a namespace of, another workspace', async () => {
    const [{ id }] = await packages();
    const { operator } = await app.workspace();
    expect((await operator.post(`operator/packages/${id}/cancel`)).status).toBe(404);
    const body = { packageCode: 'pro', namespaceId: acme.namespaceId };
    expect((await operator.post('operator/packages', body)).body.errors).toHaveProperty(
      'namespaceId',
    );
  });

  test('is seeded for the demo: pro for acme, free for globex', async () => {
    const rows = await app.sql(
      `select lower(name) as name, package_code from held_package
       join workspace on workspace.id = workspace_id
       where status = 'active' and lower(name) in ('acme', 'globex') order by 1`,
    );
    expect(rows.map(Object.values)).toEqual([
      ['acme', 'pro'],
      ['globex', 'free'],
    ]);
  });
});

describe('a boost', () => {
  test('lasts until the cycle ends, until a date or for good', async () => {
    await boost('ai.credits', 'add', { amount: 1, duration: 'cycle' });
    await boost('ai.credits', 'add', {
      amount: 10,
      duration: 'until',
      expiresAt: '2031-03-05T00:00:00Z',
    });
    await boost('ai.credits', 'add', { amount: 100 });

    const limits = [];
    for (const time of ['02-28T08:59:59.999', '02-28T09:00', '03-05T00:00', '12-31T00:00']) {
      app.clock.set(`2031-${time}Z`);
      limits.push((await check('ai.credits')).limit);
    }
    expect(limits).toEqual([211, 210, 200, 200]);
  });

  test('enables a feature or lifts a limit, until it is ended', async () => {
    expect((await check('webhooks.access')).allowed).toBe(false);
    await boost('webhooks.access', 'enable');
    expect((await check('webhooks.access')).allowed).toBe(true);

    const { id } = await boost('ai.credits', 'unlimited');
    expect((await use('ai.summaries', 5000)).body.unlimited).toBe(true);
    await acme.operator.delete(`operator/boosts/${id}`);
    expect(await check('ai.credits')).toMatchObject({ allowed: false, limit: 100, used: 5000 });
  });

  test('that contradicts itself or its feature is a 400 that names the field', async () => {
    const good = { feature: 'ai.credits', kind: 'add', amount: 1, duration: 'cycle' };
    for (const [field, bad] of [
      ['feature', { feature: 'no.such' }],
      ['feature', { feature: 'ai.summaries' }],
      ['kind', { feature: 'webhooks.access' }],
      ['amount', { amount: undefined }],
      ['amount', { kind: 'unlimited' }],
      ['expiresAt', { duration: 'until' }],
      ['expiresAt', { expiresAt: '2040-01-01T00:00:00Z' }],
      ['expiresAt', { duration: 'until', expiresAt: '9999-01-01T00:00:00Z' }],
    ] as const) {
      const { body } = await acme.operator.post('operator/boosts', { ...good, ...bad });
      expect([body.statusCode, ...Object.keys(body.errors)]).toEqual([400, field]);
    }
  });
});
