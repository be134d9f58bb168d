import { CommandHandler, MessageName } from 'nestjs-mediator';
import { Job, Jobs } from 'nestjs-mediator/pg-boss';
import { MediatorFake } from 'nestjs-mediator/testing';
import { defineJob, gate, until, useClusters } from './harness.js';

const withCluster = useClusters();
const test = (name, body) => it(name, withCluster(body));
const patient = { timeout: 30_000, allowFailures: true };

/** How many jobs of the backlog a worker has taken by the time that it reaches a job behind them. */
async function takenOf({ start, jobs }, handler) {
  const last = defineJob('last');
  const { mediator } = await start([handler, last]);
  await mediator.enqueue(new last.Message());
  await until(() => last.runs.length > 0);
  return (await jobs()).filter(({ state, data }) => state === 'active' && data.name !== 'last')
    .length;
}

describe('a handler with two commands', () => {
  for (const [label, options, expected] of [
    ['concurrency: 1', { concurrency: 1 }, 1],
    ['concurrency: 3', { concurrency: 3 }, 3],
    ['tenantConcurrency', { tenantConcurrency: 1 }, 2],
    ['withoutOverlapping: true', { withoutOverlapping: true }, 2],
    ['a key of withoutOverlapping', { withoutOverlapping: ({ account }) => account }, 4],
  ] as const) {
    test(`counts both for ${label}`, async (cluster) => {
      const { open, opened } = gate();
      @MessageName('credit')
      class Credit {
        constructor(readonly account: string) {}
      }
      @MessageName('debit')
      class Debit extends Credit {}
      @CommandHandler([Credit, Debit])
      @Job(options)
      class Ledger {
        handle = () => opened;
      }

      const { mediator, context } = await cluster.start([Ledger], { worker: false });
      const entries = [new Credit('x'), new Debit('x'), new Credit('y'), new Debit('y')];
      for (const id of ['a', 'b']) {
        await context.run({ tenant: { id } }, () => mediator.enqueueBatch(entries));
      }
      expect(await takenOf(cluster, Ledger).finally(open)).toBe(expected);
    });
  }
});

describe('a backlog', () => {
  for (const [before, after] of [
    [undefined, 2],
    [5, 2],
    [1, 4],
  ]) {
    test(`follows a concurrency that a deploy changes from ${before} to ${after}`, async (cluster) => {
      const { open, opened } = gate();
      const old = defineJob('call', undefined, { concurrency: before });
      const { mediator } = await cluster.start([old], { worker: false });
      await mediator.enqueueBatch(Array.from({ length: 6 }, () => new old.Message()));
      const current = defineJob('call', () => opened, { concurrency: after });
      expect(await takenOf(cluster, current).finally(open)).toBe(after);
    });
  }
});

describe('unique keys', () => {
  test('make duplicates of messages whose fields differ only in order', async ({ start }) => {
    const job = defineJob('report', undefined, { uniqueFor: 60_000 });
    const { mediator } = await start([job], { worker: false });
    const enqueue = (value) => mediator.enqueue(new job.Message(value));
    const { id } = await enqueue([{ from: 1, to: 2 }, 3]);
    expect(await enqueue([{ to: 2, from: 1 }, 3])).toEqual({ id, duplicate: true });
    expect(await enqueue([3, { from: 1, to: 2 }])).toMatchObject({ duplicate: false });
  });

  for (const since of ['been pruned', 'served another job', 'gone to a job that waits']) {
    test(`have one holder after the retry of a failed job whose key has ${since}`, async ({
      start,
      sql,
      schema,
    }) => {
      const fails = ({ value }) => value && Promise.reject(new Error('no luck'));
      const job = defineJob('sync', fails, { uniqueKey: 'one', attempts: 1 });
      const { app, mediator, failed } = await start([job]);
      const spy = MediatorFake.spyOn(app);
      const { id } = await mediator.enqueue(new job.Message('fails'));
      let holder = id;
      await spy.settle(patient);
      if (since === 'been pruned') await sql(`delete from ${schema}.mediator_unique_key`);
      if (since === 'served another job') await mediator.enqueue(new job.Message());
      await spy.settle(patient);
      await app.get(Jobs).pause('default');
      if (since === 'gone to a job that waits')
        holder = (await mediator.enqueue(new job.Message())).id;

      expect(await failed.retry(id)).toBe(true);
      expect(await mediator.enqueue(new job.Message())).toEqual({ id: holder, duplicate: true });
    });
  }
});

test('a time or a command in place of the options is refused', async ({ start, jobs }) => {
  const job = defineJob('later');
  const { app, mediator } = await start([job], { worker: false });
  const refusal = 'takes its options as an object';
  for (const options of [60_000, new Date(), 'mail', null, new job.Message()]) {
    await expect(mediator.enqueue(new job.Message(), options)).rejects.toThrow(refusal);
    await expect(mediator.enqueueChain([new job.Message()], options)).rejects.toThrow(refusal);
    await expect(mediator.enqueueBatch([new job.Message()], options)).rejects.toThrow(refusal);
  }
  expect(await jobs()).toEqual([]);

  const spy: any = MediatorFake.spyOn(app);
  await expect(spy.settle(500)).rejects.toThrow('settle() takes the options');
  await expect(async () => spy.advance(1, { schedule: false })).rejects.toThrow(
    'advance() takes the options',
  );
});
