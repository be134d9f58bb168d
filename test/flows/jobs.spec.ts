import { BadRequestException } from '@nestjs/common';
import { Notification } from 'nestjs-mediator';
import 'nestjs-mediator/jest';
import { JobFailed, Jobs, Schedule } from 'nestjs-mediator/pg-boss';
import { MediatorFake } from 'nestjs-mediator/testing';
import { defineJob, gate, useClusters } from '../jobs/harness.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const patient = { timeout: 30_000 };
// Nothing here may depend on a poll or a notification.
const unprompted = { worker: { pollInterval: DAY }, pgBoss: { max: 3, useListenNotify: false } };
const withCluster = useClusters();

const following = (providers, test, options: object = unprompted) =>
  withCluster(async (cluster) => {
    const started = await cluster.start(providers, options);
    await test({ ...cluster, ...started, spy: MediatorFake.spyOn(started.app) });
  })();

describe('settle', () => {
  it('waits for jobs, the jobs that they make, chains and batches, and not for later ones', async () => {
    let enqueue;
    const job = defineJob('count', ({ value }) => value > 0 && value < 3 && enqueue(value + 1));
    await following([job], async ({ mediator, spy }) => {
      const of = (value) => new job.Message(value);
      enqueue = (value) => mediator.enqueue(of(value), { queue: `queue-${value}` });
      void enqueue(1);
      await spy.settle(patient);
      expect(spy.handled()).toEqual([1, 2, 3].map(of));

      await mediator.enqueueChain(['a', 'b', 'c'].map(of));
      // oxlint-disable-next-line unicorn/no-thenable
      await mediator.enqueueBatch(['d', 'e'].map(of), { then: of('f') });
      await mediator.enqueue(of('later'), { delay: HOUR });
      await spy.settle(patient);
      expect(job.values().slice(3).sort()).toEqual([...'abcdef']);
      expect(spy).toHaveHandled('count', { value: 'f' });
    });
  });

  it('rejects with the error of a job that failed for good, after JobFailed is handled', async () => {
    const error = new BadRequestException('no such order');
    const refused = defineJob('refused', () => Promise.reject(error));
    const slow = defineJob('slow', ({ signal }) => new Promise((end) => (signal.onabort = end)), {
      timeout: 20,
      attempts: 1,
    });
    @Notification(JobFailed)
    class Alert {
      handle() {}
    }
    await following([refused, slow, Alert], async ({ app, mediator, spy, failed }) => {
      const { id } = await mediator.enqueue(new refused.Message());
      await expect(spy.settle(patient)).rejects.toBe(error);
      expect(spy.handled()).toEqual([expect.objectContaining({ id, name: 'refused' })]);
      await spy.settle(patient);

      await failed.retry(id);
      await expect(spy.settle(patient)).rejects.toBe(error);

      await mediator.enqueue(new slow.Message());
      await expect(spy.settle(patient)).rejects.toMatchObject({ code: 'JOB_TIMEOUT' });

      await mediator.enqueueChain([new refused.Message(), new slow.Message()]);
      await spy.advance(DAY, { ...patient, allowFailures: true });
      expect(slow.runs).toHaveLength(1);
      spy.restore();
      await MediatorFake.spyOn(app).settle(patient);
    });
  });

  it('names jobs that run or have no worker, and follows those of another process', async () => {
    const { open, opened } = gate();
    const job = defineJob('far', () => opened.then(() => Promise.reject(new Error('far away'))), {
      attempts: 1,
    });
    const test = async ({ mediator, spy, start }) => {
      const named = async (text) => {
        // Under load, the first look at the table may outlast a short timeout.
        for (let timeout = 50; ; timeout *= 2) {
          const error = await spy.settle({ timeout }).catch((thrown) => thrown);
          expect(error.code).toBe('SETTLE_TIMEOUT');
          if (error.message.includes(text)) return;
        }
      };
      await mediator.enqueue(new job.Message());
      await named('job far, due in the queue default, which this process does not serve');
      await start([job]);
      await named('job far, running in the queue default');
      open();
      await expect(spy.settle(patient)).rejects.toThrow('far away');
    };
    await following([job], test, { worker: false });
  });
});

describe('advance', () => {
  it('runs delayed jobs in order, those made on the way included, and no later ones', async () => {
    let enqueue;
    const job = defineJob('step', ({ value }) => value === 10 && enqueue(15, 5));
    await following([job], async ({ app, mediator, spy }) => {
      enqueue = (value, days) => mediator.enqueue(new job.Message(value), { delay: days * DAY });
      for (const days of [30, 20, 10, 31]) await enqueue(days, days);
      await mediator.enqueue(new job.Message(12), { runAt: new Date(Date.now() + 12 * DAY) });
      await app.get(Jobs).cancel((await enqueue('cancelled', 1)).id);

      await spy.advance(10 * DAY - MINUTE, patient);
      expect(job.values()).toEqual([]);
      await Promise.all([spy.advance(MINUTE, patient), spy.advance(20 * DAY, patient)]);
      expect(job.values()).toEqual([10, 12, 15, 20, 30]);

      await app.get(Jobs).pause('default');
      await spy.advance(2 * DAY, patient);
      spy.assertNotHandled(job.Message, { value: 31 });
      await app.get(Jobs).resume('default');
      await spy.settle(patient);
      spy.assertHandled(job.Message, { value: 31 });
    });
  });

  it('runs retries, applies stubs to jobs and ends uniqueFor', async () => {
    const job = defineJob('charge', undefined, { attempts: 3, backoff: MINUTE, uniqueFor: DAY });
    await following([job], async ({ mediator, spy }) => {
      const error = new Error('declined');
      let tries = 0;
      spy.when(job.Message).calls(() => (tries++, Promise.reject(error)));
      await mediator.enqueue(new job.Message());
      await spy.settle(patient);
      expect(tries).toBe(1);
      await expect(spy.advance(HOUR, patient)).rejects.toBe(error);
      expect([tries, job.runs.length]).toEqual([3, 0]);

      spy.reset();
      expect(await mediator.enqueue(new job.Message())).toMatchObject({ duplicate: true });
      await spy.advance(DAY, patient);
      expect(await mediator.enqueue(new job.Message())).toMatchObject({ duplicate: false });
      await spy.settle(patient);
      spy.assertHandledTimes(job.Message, 1);
    });
  });

  it('runs each tick of a schedule once, in order with delayed jobs', async () => {
    // Half a day away, so that no real tick comes during the test.
    const hour = (new Date().getUTCHours() + 12) % 24;
    const daily = defineJob('daily', undefined, {}, Schedule(`0 ${hour} * * *`));
    const job = defineJob('between');
    await following([daily, job], async ({ mediator, spy }) => {
      await mediator.enqueue(new job.Message(), { delay: 2 * DAY });
      await spy.advance(3 * DAY, patient);
      const [tick, between] = [new daily.Message(), new job.Message()];
      expect(spy.handled()).toStrictEqual([tick, tick, between, tick]);
      expect(daily.runs[0].principal.id).toBe('system');

      await spy.advance(300 * DAY, { ...patient, schedules: false });
      for (let hours = 0; hours < 24; hours += 6) await spy.advance(6 * HOUR, patient);
      spy.assertHandledTimes(daily.Message, 4);
    });
  });

  it('keeps the real clock from repeating a tick', async () => {
    const minutely = defineJob('minutely', undefined, {}, Schedule('* * * * *'));
    await following([minutely], async ({ spy, sql, schema }) => {
      await spy.advance(5 * MINUTE, patient);
      const before = minutely.runs.length;
      await spy.advance(3 * MINUTE, patient);
      expect(minutely.runs.length - before).toBe(3);
      const held = `select from ${schema}.schedule where sent_on > now() + interval '7 minutes'`;
      expect(await sql(held)).toHaveLength(1);
    });
  });
});
