import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { jest } from '@jest/globals';
import { FindExpired } from '../../apps/workspaces/src/features/entitlements/expiry.js';
import { DeliverWebhook } from '../../apps/workspaces/src/features/webhooks/deliver-webhook.js';
import { Targets } from '../../apps/workspaces/src/features/webhooks/targets.js';
import { DAY } from '../../apps/workspaces/src/platform/running/clock.js';
import { Settings } from '../../apps/workspaces/src/platform/running/settings.js';
import { startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;
let port: number;
let received: { path: string; headers: IncomingHttpHeaders; raw: string; body: any }[];
/** The receiver answers with these statuses in turn, and then with 200. */
let answers: number[];

const receiver = createServer(async (request, response) => {
  const raw = await text(request);
  received.push({ path: request.url!, headers: request.headers, raw, body: JSON.parse(raw) });
  response.writeHead(answers.shift() ?? 200, { location: '/moved' }).end();
});

const register = (more = {}) =>
  acme.owner.create('webhooks', { url: `http://127.0.0.1:${port}/hook`, ...more });
const boost = (more = {}) =>
  acme.operator.create('operator/boosts', {
    feature: 'ai.credits',
    kind: 'add',
    amount: 5,
    duration: 'permanent',
    ...more,
  });
const deliverNow = (id: string) =>
  app.within(acme, () => app.mediator.send(new DeliverWebhook(id, 'delivery', '{}')));

beforeAll(async () => {
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  port = (receiver.address() as AddressInfo).port;
  app = await startApp({ env: { WEBHOOKS_ALLOW_PRIVATE: 'true', LOG_LEVEL: 'silent' } });
});
beforeEach(async () => {
  [received, answers] = [[], []];
  app.clock.set('2031-05-10T00:00:00Z');
  acme = await app.workspace('Acme');
  await acme.operator.create('operator/packages', { packageCode: 'pro' });
  await app.settle();
});
afterEach(() => jest.restoreAllMocks());
afterAll(async () => {
  await app?.stop();
  receiver.close();
});

describe('a webhook', () => {
  test('is signed, and is sent again after a 500', async () => {
    const { secret } = await register();
    answers = [500];
    const { id } = await boost();
    await app.advance(DAY);

    const [first, second] = received;
    expect(received).toHaveLength(2);
    expect(first.body).toEqual({
      event: 'boost_activated',
      data: {
        workspaceId: acme.id,
        id,
        feature: 'ai.credits',
        kind: 'add',
        amount: 5,
        expiresAt: null,
      },
      timestamp: '2031-05-10T00:00:00.000Z',
    });
    expect(first.headers['x-signature']).toBe(
      createHmac('sha256', secret).update(first.raw).digest('hex'),
    );
    expect(first.headers['x-delivery-id']).toMatch(/^[\da-f-]{36}$/);
    expect(second).toEqual(first);

    const { items } = (await acme.owner.get('webhooks')).body;
    expect(items).toMatchObject([{ lastAttemptAt: first.body.timestamp, lastError: null }]);
    const stored = await app.sql('select data from pgboss.job');
    expect(JSON.stringify([items, stored])).not.toContain(secret);
  });

  test("hears of its own workspace's chosen events, and of an expiry once", async () => {
    await register({ events: ['package_changed', 'boost_expired'] });
    const ending = { expiresAt: '2031-05-11T00:00:00.000Z' };
    await boost({ duration: 'until', ...ending });
    await acme.operator.create('operator/packages', { packageCode: 'extra-credits', ...ending });
    await (await app.workspace()).operator.create('operator/packages', { packageCode: 'pro' });

    app.clock.advance(2 * DAY);
    for (let sweeps = 0; sweeps < 2; sweeps++) {
      await app.within(acme, () => app.mediator.send(new FindExpired()));
      await app.settle();
    }
    const heard = received.map(
      ({ body }) => `${body.event} ${body.data.change ?? body.data.expiresAt}`,
    );
    expect(heard.sort()).toEqual([
      `boost_expired ${ending.expiresAt}`,
      'package_changed expired',
      'package_changed provisioned',
    ]);
  });

  test('goes to the address that was checked, follows no redirect and ends when removed', async () => {
    jest.spyOn(app.nest.get(Targets), 'resolve').mockResolvedValue(['127.0.0.1']);
    const { id } = await register({ url: `http://receiver.test:${port}/hook` });
    answers = [307];
    await expect(deliverNow(id)).rejects.toThrow('the answer was 307');
    expect((await acme.owner.get('webhooks')).body.items[0].lastError).toBe('the answer was 307');

    await acme.owner.delete(`webhooks/${id}`);
    await deliverNow(id);
    expect(received).toMatchObject([{ path: '/hook', headers: { host: `receiver.test:${port}` } }]);
  });

  test('to this machine is neither registered nor sent unless the settings allow it', async () => {
    const { id, url } = await register();
    jest.replaceProperty(app.nest.get(Settings), 'allowPrivateWebhooks', false);

    expect((await acme.owner.post('webhooks', { url })).body.errors).toEqual({
      url: ['url must resolve to public addresses only'],
    });
    await expect(deliverNow(id)).rejects.toThrow('public addresses only');
    expect(received).toEqual([]);
  });

  test('needs a plan that includes webhooks', async () => {
    await acme.operator.create('operator/packages', { packageCode: 'free' });
    await expect(register()).rejects.toThrow('webhooks.access is not part of your plan');
  });
});

describe('an alert', () => {
  const subjects = async () =>
    (await app.mails())
      .filter(({ to }) => to.includes(acme.owner.email))
      .map(({ subject }) => subject)
      .sort();

  test('comes once for each of 80%, 90% and 100% in a period', async () => {
    await register();
    const member = await acme.join('members');
    const use = (quantity: number) => member.post('entitlements/ai.summaries/usage', { quantity });
    for (const quantity of [799, 1, 50, 50, 99, 1, 1]) await use(quantity);
    await app.settle();

    const heard = () => received.map(({ body }) => `${body.event} ${body.data.used}`).sort();
    expect(heard()).toEqual(['limit_reached 1000', 'limit_warning 800', 'limit_warning 900']);
    expect(await subjects()).toEqual(
      [100, 80, 90].map((percent) => `AI credits: ${percent}% of the limit is used`),
    );
    expect((await app.mails()).filter(({ to }) => to.includes(member.email))).toEqual([]);

    // A new period, and one use that passes two thresholds.
    app.clock.set('2031-06-10T00:00:00Z');
    received = [];
    for (const quantity of [950, 1]) await use(quantity);
    await app.settle();
    expect(heard()).toEqual(['limit_warning 950']);
    expect(await subjects()).toHaveLength(4);
  });

  test('is neither sent for a command that fails nor repeated for a freed place', async () => {
    await acme.operator.create('operator/packages', { packageCode: 'free' });
    const create = (name: string) => acme.owner.post('projects', { name });
    for (const name of ['One', 'Two', 'Two']) await create(name);
    await app.settle();
    expect(await subjects()).toEqual([]);

    await acme.owner.delete(`projects/${(await create('Three')).body.id}`);
    expect((await create('Three again')).status).toBe(201);
    await app.settle();
    expect(await subjects()).toEqual(['Projects: 100% of the limit is used']);
  });
});
