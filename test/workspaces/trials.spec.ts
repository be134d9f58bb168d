import { MediatorFake } from 'nestjs-mediator/testing';
import { EndTrial } from '../../apps/workspaces/src/features/entitlements/trials/end-trial.js';
import { RemindOfTrial } from '../../apps/workspaces/src/features/entitlements/trials/remind-of-trial.js';
import { DAY, HOUR } from '../../apps/workspaces/src/platform/running/clock.js';
import { startApp, type TestApp, type TestWorkspace } from './kit.js';

let app: TestApp;
let acme: TestWorkspace;
let spy: MediatorFake;

const pass = (ms: number, allowFailures = false) =>
  spy.advance(ms, { schedules: false, timeout: 30_000, allowFailures });
const start = (more = {}) =>
  acme.operator.create('operator/trials', { packageCode: 'pro', ...more });
const provision = (packageCode: string, more = {}) =>
  acme.operator.create('operator/packages', { packageCode, ...more });
const current = async () =>
  (await acme.owner.get('packages')).body.items.filter(({ status }) =>
    /active|suspended/.test(status),
  );
const mails = async () => (await app.mails()).filter(({ to }) => to.includes(acme.owner.email));

beforeAll(async () => {
  app = await startApp({ env: { LOG_LEVEL: 'silent' } });
  spy = MediatorFake.spyOn(app.nest);
});
beforeEach(async () => {
  spy.reset();
  app.clock.set('2031-05-10T00:00:00Z');
  acme = await app.workspace('Acme');
});
afterAll(() => app?.stop());

describe('a trial', () => {
  test('reminds the owners three days before its end, then returns to the former package', async () => {
    const [{ billingAnchor }] = await current();
    const limit = async () => (await acme.owner.get('entitlements/projects.count')).body.limit;
    app.clock.advance(DAY);
    const { id, trialEndsAt } = await start();
    expect(trialEndsAt).toBe('2031-06-10T00:00:00.000Z');

    await pass(27 * DAY - HOUR);
    expect(await mails()).toEqual([]);
    await pass(HOUR);
    expect(await mails()).toMatchObject([
      { subject: 'Your trial of Pro ends soon', text: expect.stringContaining('10 Jun 2031') },
    ]);
    await pass(3 * DAY - HOUR);
    expect(await limit()).toBe(100);

    await pass(HOUR);
    expect(await limit()).toBe(3);
    expect(await current()).toMatchObject([{ package: 'free', billingAnchor, trialEndsAt: null }]);
    expect((await acme.operator.get(`operator/trials/${id}`)).body).toMatchObject({
      status: 'expired',
      process: 'completed',
      history: expect.arrayContaining(['timer reminder', 'timer end']),
    });
    const other = await app.workspace();
    expect((await other.operator.get(`operator/trials/${id}`)).status).toBe(404);
  });

  test('leaves a paid package alone, whichever namespace the request named', async () => {
    const namespace = await acme.owner.create('namespaces', { name: 'Other' });
    const { id } = await start();
    await acme.operator.create(`operator/packages?namespace_id=${namespace.id}`, {
      packageCode: 'pro',
    });
    await pass(31 * DAY);
    spy.assertNotHandled(RemindOfTrial);
    spy.assertNotHandled(EndTrial);

    // As when the package is taken just after the timer has fired.
    const [{ id: formerId }] = await app.sql(
      "select id from held_package where workspace_id = $1 and package_code = 'free'",
      [acme.id],
    );
    await app.within(acme, () => app.mediator.send(new EndTrial(id, formerId)));
    expect(await current()).toMatchObject([{ package: 'pro', trialEndsAt: null }]);
  });

  test('that is cancelled returns at once, with the end that the former package had', async () => {
    const { expiresAt } = await provision('pro', { expiresAt: '2032-01-01T00:00:00Z' });
    const { id } = await start({ packageCode: 'enterprise' });
    await acme.operator.create(`operator/packages/${id}/cancel`);
    await pass(0);
    expect(await current()).toMatchObject([{ package: 'pro', expiresAt }]);
  });

  test('does not revive a package whose own time is up', async () => {
    await provision('pro', { expiresAt: '2031-05-11T00:00:00Z' });
    await start({ packageCode: 'enterprise', days: 2 });
    await pass(0);
    spy.assertHandled(RemindOfTrial);
    app.clock.advance(2 * DAY);
    await pass(2 * DAY);
    expect(await current()).toEqual([]);
  });

  test('ends though its reminder cannot be sent, and keeps a suspension and the add-ons', async () => {
    spy.when(RemindOfTrial).throws(new Error('No mail server.'));
    const { id } = await start();
    await provision('extra-credits');
    await acme.operator.create(`operator/packages/${id}/suspend`);
    await pass(30 * DAY, true);
    const held = (await current()).map((each) => `${each.package} ${each.status}`);
    expect(held.sort()).toEqual(['extra-credits active', 'free suspended']);
    await expect(start()).rejects.toThrow('WRONG_PACKAGE_STATUS');
  });

  test('is one at a time, of a base package, and ends quietly with its workspace', async () => {
    await expect(start({ packageCode: 'extra-credits' })).rejects.toThrow('names no base package');
    await expect(start({ days: 0 })).rejects.toThrow('days');
    const racing = await Promise.all(
      [1, 2, 3].map(() => acme.operator.post('operator/trials', { packageCode: 'pro' })),
    );
    expect(racing.map(({ status }) => status).sort((a, b) => a - b)).toEqual([201, 409, 409]);
    await expect(start()).rejects.toThrow('ON_TRIAL');
    const [{ id }] = await current();
    const renewal = { expiresAt: '2032-01-01T00:00:00Z' };
    await expect(acme.operator.create(`operator/packages/${id}/renew`, renewal)).rejects.toThrow(
      'ON_TRIAL',
    );

    await acme.owner.delete(`workspaces/${acme.id}`);
    await pass(30 * DAY);
    spy.assertHandledTimes(EndTrial, 1);
    expect(await mails()).toEqual([]);
  });
});
