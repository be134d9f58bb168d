import { CommandHandler } from 'nestjs-mediator';
import { MediatorFake } from 'nestjs-mediator/testing';
import {
  Begin,
  fail,
  gate,
  handlers,
  Held,
  prepare,
  Process,
  Reply,
  script,
  until,
} from './kit.js';

const patient = { timeout: 30_000, allowFailures: true };

class InTransaction {
  constructor(readonly work: () => Promise<unknown>) {}
}

@CommandHandler(InTransaction)
class InTransactionHandler {
  handle({ work }: InTransaction) {
    return work();
  }
}

let db: Awaited<ReturnType<typeof prepare>>, app, spy: MediatorFake;

beforeAll(async () => {
  db = await prepare();
  app = await db.start([Process, ...handlers, InTransactionHandler]);
  spy = MediatorFake.spyOn(app.app);
});
afterAll(() => db.drop());

/** Starts an instance, and lets the steps that `backlog` causes pile up before they run. */
async function afterBacklog(key: string, backlog: () => Promise<unknown>) {
  await app.publish(new Begin(key));
  await spy.settle(patient);
  await app.jobs.pause('default');
  await backlog();
  await app.jobs.resume('default');
  await spy.settle(patient);
}

it('gives an instance its events as they were published, whichever transaction began first', async () => {
  const seen: string[] = [];
  const key = script({ reply: (_saga, value) => seen.push(value) });
  const [begun, turn] = [gate(), gate()];
  await afterBacklog(key, async () => {
    const work = async () => {
      await app.write(key, 'begun');
      begun.open();
      await turn.opened;
      await app.mediator.publish(new Reply(key, 'second'));
    };
    const slow = app.as('a', () => app.mediator.send(new InTransaction(work)));
    await begun.opened;
    await app.publish(new Reply(key, 'first'));
    turn.open();
    await slow;
  });
  expect(seen).toEqual(['first', 'second']);
});

it('fires a timer after the events that came in time, and before those that came late', async () => {
  const seen: string[] = [];
  const key = script({
    begin: (saga) => saga.setTimer('alarm', 60_000),
    reply: (_saga, value) => seen.push(value),
    alarm: () => seen.push('alarm'),
  });
  await afterBacklog(key, async () => {
    await app.publish(new Reply(key, 'in time'));
    await spy.advance(60_000, patient);
    await app.publish(new Reply(key, 'late'));
  });
  expect(seen).toEqual(['in time', 'alarm', 'late']);
});

it('aborts for a failed command before a later event can complete the instance', async () => {
  const key = script({
    begin: (saga) => saga.enqueue(new Held(key, 'reserve')),
    reserve: () => fail(),
    reply: (saga) => saga.complete(),
  });
  await app.jobs.pause('held');
  await afterBacklog(key, async () => {
    await app.jobs.resume('held');
    await until(async () => (await app.failed.list({ queue: 'held' })).length > 0);
    await app.publish(new Reply(key));
  });
  expect((await app.get(key)).status).toBe('aborted');
});
