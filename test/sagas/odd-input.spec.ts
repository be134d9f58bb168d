import { MessageName } from 'nestjs-mediator';
import { fakeSaga, MediatorFake } from 'nestjs-mediator/testing';
import { Begin, Do, fail, prepare, Reply, script } from './kit.js';

const patient = { timeout: 30_000, allowFailures: true };

let db: Awaited<ReturnType<typeof prepare>>, app, spy: MediatorFake;

beforeAll(async () => {
  db = await prepare();
  app = await db.start(undefined, { jobs: { maxPayloadBytes: 2_048 } });
  spy = MediatorFake.spyOn(app.app);
});
afterAll(() => db.drop());

it.each(['\u0000', '\ud83d'])(
  "keeps an early event though another tenant's history holds %j",
  async (text) => {
    const key = script({
      begin: (saga, reason) => reason && saga.abort(reason),
      reply: (saga) => saga.complete(),
    });
    for (const [event, tenant] of [
      [new Begin(key, text), 'a'],
      [new Reply(key), 'b'],
      [new Begin(key), 'b'],
    ]) {
      await app.publish(event, tenant);
      await spy.settle(patient);
    }
    expect((await app.get(key, 'b')).status).toBe('completed');
  },
);

it('refuses to clear a timer that the saga does not have', async () => {
  const key = script({ begin: (saga) => saga.clearTimer('alram') });
  await app.publish(new Begin(key));
  const { error } = await app.reaches('stuck', key);
  expect(error.message).toContain('saga.clearTimer() names no method');
});

@MessageName('test.release-all')
class ReleaseAll {}

it.each([
  ['an undo', new ReleaseAll()],
  ['a class', ReleaseAll],
  ['a delay', 5_000],
  ['null', null],
])('refuses %s in place of the options of enqueue, as the fake does', async (_what, options) => {
  const begin = (saga) => saga.enqueue(new Do(saga.key), options);
  const key = script({ begin });
  await app.publish(new Begin(key));
  expect((await app.reaches('stuck', key)).error.message).toContain('for its options');
  expect(() => begin(fakeSaga())).toThrow('for its options');
});

it("aborts for a command whose error is longer than the app's payloads may be", async () => {
  const key = script({
    begin: (saga) => saga.enqueue(new Do(key, 'call')),
    call: () => fail('x'.repeat(5_000)),
  });
  await app.publish(new Begin(key));
  await spy.settle(patient);
  expect((await app.get(key)).status).toBe('aborted');
});
