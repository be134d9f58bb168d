import { On, OnTimer, Saga, StartOn } from 'nestjs-mediator/sagas';
import { MediatorFake } from 'nestjs-mediator/testing';
import { Begin, Do, handlers, prepare, Reply, SlowRetry } from '../sagas/kit.js';

const DAY = 86_400_000;
const patient = { timeout: 30_000 };

@Saga('test.subscription')
class Subscription {
  @StartOn(Begin, (event) => event.key)
  begin(_event, saga) {
    saga.enqueue(new Do(saga.key, 'grant'), { undo: new Do(saga.key, 'revoke') });
    saga.setTimer('remind', 27 * DAY);
  }

  @OnTimer('remind')
  remind(saga) {
    saga.enqueue(new SlowRetry(saga.key, 'remind'));
    saga.setTimer('end', 3 * DAY);
  }

  @On(Reply, (event) => event.key)
  paid(_event, saga) {
    saga.complete();
  }

  @OnTimer('end')
  end(saga) {
    saga.abort('not paid');
  }
}

let db: Awaited<ReturnType<typeof prepare>>, app, spy: MediatorFake;
const statusOf = async (key) => (await app.as('a', () => app.sagas.get(Subscription, key))).status;

beforeAll(async () => {
  db = await prepare();
  app = await db.start([Subscription, ...handlers]);
  spy = MediatorFake.spyOn(app.app);
});
beforeEach(() => spy.reset());
afterAll(() => db.drop());

it('follows a saga for thirty days, to its undo', async () => {
  await app.publish(new Begin('unpaid'));
  await spy.advance(26 * DAY, patient);
  expect(await db.effects('unpaid')).toEqual(['grant']);

  await spy.advance(4 * DAY, patient);
  expect(await statusOf('unpaid')).toBe('aborted');
  expect(await db.effects('unpaid')).toEqual(['grant', 'remind', 'revoke']);
  expect(spy.handled()).toStrictEqual([
    new Begin('unpaid'),
    new Do('unpaid', 'grant'),
    new SlowRetry('unpaid', 'remind'),
    new Do('unpaid', 'revoke'),
  ]);
});

it('counts no event that a saga ignores, and fires no timer after its end', async () => {
  for (const event of [
    new Begin('paid'),
    new Begin('paid'),
    new Reply('paid'),
    new Reply('paid'),
  ]) {
    await app.publish(event);
    await spy.settle(patient);
  }
  await spy.advance(30 * DAY, patient);
  spy.assertHandledTimes(Begin, 1);
  spy.assertHandledTimes(Reply, 1);
  expect(await db.effects('paid')).toEqual(['grant']);
});

it('fails a command with a stub, through its retries, and sees the saga abort', async () => {
  spy.when(SlowRetry).throws(new Error('no mail'));
  await app.publish(new Begin('unreachable'));
  await expect(spy.advance(28 * DAY, patient)).rejects.toThrow('no mail');
  expect(await statusOf('unreachable')).toBe('aborted');
  expect(await db.effects('unreachable')).toEqual(['grant', 'revoke']);
});
