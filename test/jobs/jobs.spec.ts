import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { BadRequestException, Global, HttpException, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { Type } from 'class-transformer';
import { IsEmail } from 'class-validator';
import {
  CommandHandler,
  JOB_WORKER_DISABLED,
  JobTracing,
  Mediator,
  MediatorContext,
  MediatorModule,
  MessageName,
  Notification,
  RequirePermission,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { Job, JobsModule, jobsSchemaSql, Schedule } from 'nestjs-mediator/pg-boss';
import { fromHeader, TenancyModule, WithoutTenant } from 'nestjs-mediator/tenancy';
import { PgBoss } from 'pg-boss';
import { defineJob, gate, silent, until, useClusters } from './harness.js';

const cluster = useClusters();
const test = (name, body) => it.concurrent(name, cluster(body));

function globalModule(provide, useValue) {
  @Global()
  @Module({ providers: [{ provide, useValue }], exports: [provide] })
  class Provided {}
  return Provided;
}

const fail = (error) => () => {
  throw error;
};

describe('enqueue', () => {
  test('runs a command in another process, for the same tenant and caller', async ({
    start,
    jobs,
  }) => {
    const job = defineJob('greet');
    const web = await start([job], { worker: false });
    const value = { at: new Date(5), text: "'; $1 ? \\ \0 \ud800", big: 2n ** 70n };
    const who = { tenant: { id: 'acme', namespaceId: 'east' }, correlationId: 'request-1' };
    const principal = { id: 'ada', permissions: ['a'], passwordHash: 'secret' };
    const { id, duplicate } = await web.context.run({ ...who, principal }, () =>
      web.mediator.enqueue(new job.Message(value)),
    );
    expect(duplicate).toBe(false);
    expect(await jobs()).toMatchObject([{ id, state: 'created' }]);
    expect(JSON.stringify(await jobs())).not.toContain('secret');

    await start([job]);
    expect(await until(() => job.runs[0])).toMatchObject({
      ...who,
      value,
      principal: { id: 'ada', permissions: ['a'] },
      job: { id, attempt: 1, queue: 'default' },
    });
  });

  test('keeps the system principal, and lets no user pass for it', async ({ start }) => {
    const job = defineJob('who');
    const { mediator, context } = await start([job]);
    const namesake = { ...SYSTEM_PRINCIPAL, system: true };
    for (const [value, principal] of [SYSTEM_PRINCIPAL, namesake, undefined].entries()) {
      await context.run({ principal }, () => mediator.enqueue(new job.Message(value)));
    }
    await until(() => job.runs.length === 3);
    const principalOf = (value) => job.runs.find((run) => run.value === value).principal;
    expect(principalOf(0)).toBe(SYSTEM_PRINCIPAL);
    expect(principalOf(1)).not.toBe(SYSTEM_PRINCIPAL);
    expect(principalOf(2)).toBeUndefined();
  });

  test('checks permission at once, and again after restoreContext, with no retry', async ({
    start,
    jobs,
  }) => {
    const job = defineJob('guarded', undefined, undefined, RequirePermission('pay'));
    const restoreContext = async ({ principal }) =>
      principal.id === 'left' ? { principal: { id: 'left', permissions: [] } } : undefined;
    const { mediator, context, failed } = await start([job], { restoreContext });
    const as = (id, permissions) =>
      context.run({ principal: { id, permissions } }, () => mediator.enqueue(new job.Message(id)));

    await expect(as('guest', [])).rejects.toMatchObject({ status: 403 });
    expect(await jobs()).toEqual([]);
    const { id } = await as('left', ['pay']);
    await as('stayed', ['pay']);
    await until(async () => job.runs.length && (await failed.list()).length);
    expect(job.values()).toEqual(['stayed']);
    expect(await failed.list()).toMatchObject([{ id, attempts: 1 }]);
  });

  test('refuses what is invalid, unstorable, too large or badly asked for', async ({
    start,
    jobs,
  }) => {
    @MessageName('invite')
    class Invite {
      @IsEmail() email = 'nobody';
    }
    @CommandHandler(Invite)
    class InviteHandler {
      handle() {}
    }
    const job = defineJob('bounded');
    const { mediator } = await start([job, InviteHandler], { maxPayloadBytes: 100, worker: false });
    const enqueue = (value, options?) => mediator.enqueue(new job.Message(value), options);

    await expect(mediator.enqueue(new Invite())).rejects.toMatchObject({ status: 400 });
    await expect(enqueue(() => 1)).rejects.toMatchObject({ code: 'UNSTORABLE_PAYLOAD' });
    await expect(enqueue('x'.repeat(100))).rejects.toMatchObject({ code: 'PAYLOAD_TOO_LARGE' });
    for (const options of [
      { queue: "x'; drop table job; --" },
      { queue: '__pgboss__send-it' },
      { delay: -1 },
      { delay: NaN },
      { delay: 1, runAt: new Date() },
      { runAt: new Date(NaN) },
      { priority: 0.5 },
      { uniqueKey: '' },
      { dealy: 5 },
    ]) {
      await expect(enqueue(1, options)).rejects.toMatchObject({ code: 'INVALID_JOB' });
    }
    const tooMany = Array(10_001).fill(new job.Message(1));
    await expect(mediator.enqueueChain(tooMany)).rejects.toThrow('up to 10000 commands');
    await expect(mediator.enqueueBatch(tooMany)).rejects.toThrow('up to 10000 commands');
    expect(await jobs()).toEqual([]);
    await enqueue('x'.repeat(50));
    expect(await jobs()).toHaveLength(1);
  });

  test('waits for delay and runAt', async ({ start }) => {
    const job = defineJob('later');
    const { mediator } = await start([job]);
    const now = Date.now();
    await mediator.enqueue(new job.Message(400), { delay: 400 });
    await mediator.enqueue(new job.Message(600), { runAt: new Date(now + 600) });
    await until(() => job.runs.length === 2);
    for (const { at, value } of job.runs) expect(at - now).toBeGreaterThanOrEqual(value);
  });

  test('runs higher priorities first', async ({ start }) => {
    const job = defineJob('ranked');
    const { mediator } = await start([job], { worker: false });
    for (const priority of [0, 5, -1, 9, 2, 7]) {
      await mediator.enqueue(new job.Message(priority), { priority });
    }
    await start([job], { worker: { concurrency: 1 } });
    await until(() => job.runs.length === 6);
    expect(job.values()).toEqual([9, 7, 5, 2, 0, -1]);
  });

  test('serves a queue that only the caller named, in the workers that may', async ({
    start,
    jobs,
  }) => {
    const [narrow, wide] = [defineJob('routed'), defineJob('routed')];
    const { mediator } = await start([narrow], { worker: { queues: ['default'] } });
    await start([wide], { worker: { queues: undefined } });
    await mediator.enqueue(new narrow.Message('mail'), { queue: 'mail' });
    expect((await until(() => wide.runs[0])).job.queue).toBe('mail');
    expect(narrow.runs).toEqual([]);
    expect(await jobs()).toHaveLength(1);
  });

  test('is woken by a new job, with no poll', async ({ start, settled }) => {
    const job = defineJob('prompt');
    const { mediator } = await start([job], { worker: { pollInterval: 3_600_000 } });
    for (const count of [1, 2, 3]) {
      await mediator.enqueue(new job.Message(count));
      await settled(count);
    }
    expect(job.values()).toEqual([1, 2, 3]);
  });

  test('works before start-up has ended, and leaks no context into the worker', async ({
    schema,
    url,
  }) => {
    const job = defineJob('early');
    const app = await Test.createTestingModule({
      imports: [JobsModule.forRootAsync({ useFactory: () => ({ connectionString: url, schema }) })],
      providers: [job.Handler],
    })
      .setLogger(silent)
      .compile();
    const [mediator, context] = [app.get(Mediator), app.get(MediatorContext)];
    await mediator.enqueue(new job.Message('before'));
    await context.run({ tenant: { id: 'acme' } }, () => app.init());
    expect((await until(() => job.runs[0])).tenant).toBeUndefined();
    await app.close();
    await expect(mediator.enqueue(new job.Message())).rejects.toMatchObject({
      code: 'JOBS_STOPPED',
    });
  });
});

describe('unique keys', () => {
  test('store one job for each tenant while it is pending, and another after', async ({
    start,
    jobs,
    settled,
  }) => {
    const { open, opened } = gate();
    const job = defineJob('sync', () => opened, { uniqueKey: (message) => message.value });
    const { mediator, context } = await start([job]);
    const enqueue = (id = 'acme') =>
      context.run({ tenant: { id } }, () => mediator.enqueue(new job.Message('key')));

    const results = await Promise.all(Array.from({ length: 10 }, () => enqueue()));
    expect(new Set(results.map(({ id }) => id)).size).toBe(1);
    expect(results.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
    expect((await enqueue('globex')).duplicate).toBe(false);
    expect(await jobs()).toHaveLength(2);

    open();
    await settled(2);
    const again = await Promise.all([enqueue(), enqueue(), enqueue()]);
    expect(again.some(({ duplicate }) => !duplicate)).toBe(true);
    expect(again.map(({ id }) => id)).not.toContain(results[0].id);
  });

  test('are held for uniqueFor, though the job has finished', async ({
    start,
    settled,
    sql,
    schema,
  }) => {
    const job = defineJob('digest', undefined, { uniqueFor: 60_000 });
    const { mediator } = await start([job]);
    const { id } = await mediator.enqueue(new job.Message('a'));
    await settled(1);
    expect(await mediator.enqueue(new job.Message('a'))).toEqual({ id, duplicate: true });
    expect((await mediator.enqueue(new job.Message('b'))).duplicate).toBe(false);
    await sql(`update ${schema}.mediator_unique_key set held_until = held_until - interval '60 s'`);
    expect((await mediator.enqueue(new job.Message('a'))).duplicate).toBe(false);
  });
});

describe('failures', () => {
  test('are retried within seconds by default', async ({ start, settled }) => {
    const job = defineJob(
      'flaky',
      ({ job }) => job.attempt === 1 && Promise.reject(new Error('no')),
    );
    const { mediator } = await start([job]);
    await mediator.enqueue(new job.Message());
    expect(await settled(1)).toMatchObject([
      { state: 'completed', retry_limit: 4, retry_delay: 1, retry_backoff: true },
    ]);
    expect(job.runs.map((run) => run.job.attempt)).toEqual([1, 2]);
    expect(job.runs[1].at - job.runs[0].at).toBeGreaterThanOrEqual(1000);
  });

  test('are kept once attempts run out, to be retried or discarded', async ({
    start,
    settled,
    jobs,
  }) => {
    let broken = true;
    const options = { attempts: 3, backoff: 20, tags: ['all', (message) => `n${message.value}`] };
    const job = defineJob('doomed', () => broken && Promise.reject(new RangeError('no')), options);
    const { mediator, context, failed } = await start([job]);
    const [first, second] = await context.run({ tenant: { id: 'acme' } }, () =>
      Promise.all([1, 2].map((value) => mediator.enqueue(new job.Message(value)))),
    );
    await settled(2);
    expect(job.runs).toHaveLength(6);
    expect(await failed.list({ tag: 'n1', tenantId: 'acme', name: 'doomed' })).toMatchObject([
      {
        id: first.id,
        queue: 'default',
        attempts: 3,
        payload: { value: 1 },
        tags: ['all', 'n1'],
        failedAt: expect.any(Date),
        error: { name: 'RangeError', message: 'no' },
      },
    ]);
    expect(await failed.list({ tenantId: "globex' or true --" })).toEqual([]);
    const [newest] = await failed.list({ limit: 1 });
    expect([newest, ...(await failed.list({ after: newest }))]).toEqual(await failed.list());
    await expect(failed.list({ limit: 5000 })).rejects.toThrow(/limit must be/);

    broken = false;
    expect(await failed.retry(first.id)).toBe(true);
    expect(await failed.discard(second.id)).toBe(true);
    await until(async () => (await jobs())[0].state === 'completed');
    expect(await jobs()).toHaveLength(1);
    for (const id of [first.id, second.id, 'nonsense']) {
      expect([await failed.retry(id), await failed.discard(id)]).toEqual([false, false]);
    }
  });

  test('with a 4xx are not retried, except for 429', async ({ start, settled }) => {
    const bad = defineJob('bad', fail(new BadRequestException()), { attempts: 2, backoff: 0 });
    const busy = defineJob('busy', fail(new HttpException('', 429)), { attempts: 2, backoff: 0 });
    const { mediator } = await start([bad, busy]);
    await mediator.enqueueBatch([new bad.Message(), new busy.Message()]);
    await settled(2);
    expect([bad.runs.length, busy.runs.length]).toEqual([1, 2]);
  });

  test('of one job neither fail nor repeat the rest of its batch', async ({ start, settled }) => {
    const thrown = { 3: new Error('NUL \0 and \ud800'), 4: undefined, 5: Object.create(null) };
    const body = ({ value }) => value in thrown && Promise.reject(thrown[value]);
    const job = defineJob('mixed', body, { attempts: 2, backoff: 0 });
    const { mediator, failed } = await start([job], { worker: false });
    await mediator.enqueueBatch(Array.from({ length: 20 }, (_, n) => new job.Message(n)));
    await start([job], { worker: { concurrency: 40 } });
    await settled(20);
    expect(job.runs).toHaveLength(23);
    expect((await failed.list()).map(({ payload }) => payload.value).sort()).toEqual([3, 4, 5]);
  });

  test('of a worker to answer hand its jobs to another', async ({
    start,
    settled,
    sql,
    schema,
    url,
  }) => {
    const job = defineJob('orphan', undefined, { backoff: 0 });
    const { mediator } = await start([job], { worker: false });
    await mediator.enqueue(new job.Message());
    const dead = await new PgBoss({
      connectionString: url,
      schema,
      max: 1,
      supervise: false,
      schedule: false,
    }).start();
    expect(await dead.fetch('default')).toHaveLength(1);
    await dead.stop();
    await sql(`update ${schema}.job set heartbeat_on = now() - interval '21 s'`);
    await start([job], { pgBoss: { superviseIntervalSeconds: 1, monitorIntervalSeconds: 1 } });
    await settled(1);
    expect(job.runs.map((run) => run.job.attempt)).toEqual([2]);
  });
});

describe('stored formats', () => {
  test('keep jobs that an older worker cannot read, for a newer one', async ({
    start,
    settled,
    sql,
    schema,
  }) => {
    const [known, added] = [defineJob('known'), defineJob('added')];
    const web = await start([known, added], { worker: false });
    const unknown = await web.mediator.enqueue(new added.Message('new'));
    const damage = [
      `data || '{"format":2}'`,
      `data || '{"version":2}'`,
      `data || '{"payload":{"$class":"Function"}}'`,
      `data || '{"payload":{"value":1}}'`,
      `'"foreign"'`,
      'null',
    ];
    for (const data of damage) {
      const { id } = await web.mediator.enqueue(new known.Message());
      await sql(`update ${schema}.job set data = ${data} where id = $1`, [id]);
    }
    await web.mediator.enqueue(new known.Message('fine'));

    await sql(`update ${schema}.job set start_after = start_after - interval '25 h'`);

    const old = await start([known]);
    await settled(8);
    expect(known.values()).toEqual(['fine']);
    const kept = await old.failed.list();
    expect(kept.map(({ error }) => error.code).sort()).toEqual([
      'UNKNOWN_JOB',
      ...damage.map(() => 'UNREADABLE_PAYLOAD'),
    ]);
    expect(kept.map(({ error }) => error.message).join()).toMatch(/format 2.*Upgrade the workers/);
    await old.app.close();

    const upgraded = await start([known, added]);
    expect(await upgraded.failed.retry(unknown.id)).toBe(true);
    expect((await until(() => added.runs[0])).value).toBe('new');
  });

  test('upcast an older version of a message', async ({ start }) => {
    const seen: any[] = [];
    const upcast = ({ value }, version) => ({ names: [value, version] });
    @MessageName('renamed', { version: 2, upcast })
    class Renamed {
      names: string[];
    }
    @CommandHandler(Renamed)
    class RenamedHandler {
      handle(message) {
        seen.push(message);
      }
    }
    const before = defineJob('renamed');
    await (await start([before], { worker: false })).mediator.enqueue(new before.Message('ada'));
    await start([RenamedHandler]);
    expect(await until(() => seen[0])).toStrictEqual(
      Object.assign(new Renamed(), { names: ['ada', 1] }),
    );
  });

  // The fixture stands for jobs in users' databases. Never edit it: add a file for a new format.
  test('of version 1 stay readable', async ({ start, settled, sql, schema }) => {
    const seen = new Map();
    class Money {}
    class Line {}
    @MessageName('fixture.place-order', { version: 2, classes: { money: Money } })
    class PlaceOrder {
      @Type(() => Line) lines: Line[];
    }
    @MessageName('fixture.order-placed')
    class OrderPlaced {}
    @MessageName('fixture.tidy')
    class Tidy {}
    class Recorder {
      handle(message) {
        const { tenant, principal, correlationId } = context;
        seen.set(message.constructor, { message, tenant, principal, correlationId });
      }
    }
    @CommandHandler([PlaceOrder, Tidy])
    class Commands extends Recorder {}
    @Notification(OrderPlaced, { delivery: 'durable', name: 'fixture.receipts' })
    class Receipts extends Recorder {}

    const { context } = await start([Commands, Receipts]);
    await sql(`insert into ${schema}.job (name, data) select 'default', jsonb_array_elements($1)`, [
      readFileSync(new URL('format-1.json', import.meta.url), 'utf8'),
    ]);
    await settled(3);

    expect(seen.get(PlaceOrder)).toStrictEqual({
      message: Object.assign(new PlaceOrder(), {
        placedAt: new Date('2026-01-31T12:00:00Z'),
        total: Object.assign(new Money(), { cents: 9007199254740993n }),
        lines: [Object.assign(new Line(), { sku: 'book' })],
        extras: {
          map: new Map([[1, new Set(['a'])]]),
          buffer: Buffer.from([0, 1, 255]),
          bytes: new Uint8Array([1, 2]),
          arrayBuffer: new Uint8Array([3]).buffer,
          numbers: [1.5, NaN, -0, Infinity],
          missing: undefined,
          empty: null,
          text: 'a\0\ud800',
          $date: 'not a date',
        },
      }),
      tenant: { id: 'acme', namespaceId: 'east' },
      principal: { id: 'ada', permissions: ['orders.write'] },
      correlationId: 'request-1',
    });
    expect(seen.get(OrderPlaced).message).toEqual({ id: '42' });
    expect(seen.get(Tidy).principal).toBe(SYSTEM_PRINCIPAL);
  });
});

describe('limits on running jobs', () => {
  function overlapMeter() {
    const [active, peak] = [new Map(), new Map()];
    const { open, opened } = gate();
    const body = async ({ value }) => {
      active.set(value, (active.get(value) ?? 0) + 1);
      peak.set(value, Math.max(peak.get(value) ?? 0, active.get(value)));
      await opened;
      active.set(value, active.get(value) - 1);
    };
    return { body, open, peak };
  }

  test('hold across workers, and let other jobs pass', async ({ start, settled }) => {
    const { body, open, peak } = overlapMeter();
    const locked = defineJob('locked', body, { withoutOverlapping: (message) => message.value });
    const limited = defineJob('limited', body, { concurrency: 2 });
    const free = defineJob('free');
    const { mediator } = await start([locked, limited, free]);
    await start([locked, limited, free]);
    await mediator.enqueueBatch([
      ...[...'aaaaaabb'].map((key) => new locked.Message(key)),
      ...[...'cccccc'].map((key) => new limited.Message(key)),
    ]);
    await mediator.enqueue(new free.Message());
    await until(() => locked.runs.length >= 2 && limited.runs.length >= 2 && free.runs.length);
    open();
    await settled(15);
    expect(Object.fromEntries(peak)).toEqual({ a: 1, b: 1, c: 2 });
  });

  test('hold for a lazily loaded module, from its first job', async ({ start, settled }) => {
    const { body, open, peak } = overlapMeter();
    const locked = defineJob('locked', body, { withoutOverlapping: true, attempts: 1 });
    const limited = defineJob('limited', body, { concurrency: 2, attempts: 1 });
    @Module({ providers: [locked.Handler, limited.Handler] })
    class LazyModule {}
    const { app, mediator } = await start([]);
    await app.get(LazyModuleLoader).load(() => LazyModule);
    await mediator.enqueueBatch([
      ...[...'aaaa'].map((key) => new locked.Message(key)),
      ...[...'cccc'].map((key) => new limited.Message(key)),
    ]);
    await until(() => locked.runs.length >= 1 && limited.runs.length >= 2);
    open();
    await settled(8);
    expect(Object.fromEntries(peak)).toEqual({ a: 1, c: 2 });
    expect([...locked.runs, ...limited.runs].map(({ job }) => job.attempt)).toEqual(
      Array(8).fill(1),
    );
  });

  test('keep a slow job from holding up others, up to the concurrency', async ({
    start,
    settled,
    jobs,
  }) => {
    const { body, open, peak } = overlapMeter();
    const [slow, quick] = [defineJob('slow', body), defineJob('quick')];
    const { mediator } = await start([slow, quick], { worker: { concurrency: 4 } });
    for (const count of [1, 2, 3]) {
      await mediator.enqueueBatch([new slow.Message('s'), new quick.Message()]);
      await settled(count);
    }
    await mediator.enqueueBatch(Array.from({ length: 30 }, () => new slow.Message('s')));
    await until(() => slow.runs.length === 4);
    // The rest are left for other workers.
    expect((await jobs()).filter(({ state }) => state === 'active').length).toBeLessThanOrEqual(8);
    open();
    await settled(36);
    expect(peak.get('s')).toBe(4);
  });

  test('abort a job at its timeout', async ({ start, settled }) => {
    const job = defineJob('stuck', () => gate().opened, { timeout: 30, attempts: 1 });
    const { mediator, failed } = await start([job]);
    await mediator.enqueue(new job.Message());
    await settled(1);
    expect(job.runs[0].signal.reason.code).toBe('JOB_TIMEOUT');
    expect(await failed.list()).toMatchObject([{ error: { code: 'JOB_TIMEOUT' } }]);
  });
});

describe('chains and batches', () => {
  test('run a chain in order, stop at a failure, and go on after a retry', async ({
    start,
    settled,
    jobs,
  }) => {
    let broken = true;
    const text = "'; $1 ? \\ $$ :x";
    const body = ({ value }) => value === 'b' && broken && Promise.reject(new Error('no'));
    const job = defineJob('step', body, { attempts: 1 });
    const { mediator, failed } = await start([job]);
    const [, second] = await mediator.enqueueChain([text, 'b', 'c'].map((v) => new job.Message(v)));
    await settled(2);
    expect((await jobs()).filter(({ blocked }) => blocked)).toHaveLength(1);
    broken = false;
    await failed.retry(second.id);
    await until(() => job.runs.length === 4);
    expect(job.values()).toEqual([text, 'b', 'b', 'c']);
  });

  test('discard the rest of a chain with its failed job', async ({ start, settled, jobs }) => {
    const job = defineJob('step', fail(new Error('no')), { attempts: 1 });
    const { mediator, failed } = await start([job]);
    const [first] = await mediator.enqueueChain([1, 2, 3].map((v) => new job.Message(v)));
    await settled(1);
    await failed.discard(first.id);
    expect(await jobs()).toEqual([]);
  });

  test('run `then` once, after all of a batch', async ({ start, settled }) => {
    const { open, opened } = gate();
    const part = defineJob('part', ({ value }) => value === 0 && opened);
    const last = defineJob('last', undefined, { queue: 'reports' });
    const unique = defineJob('unique', undefined, { uniqueKey: 'k' });
    const { mediator } = await start([part, last, unique]);
    const parts = [0, 1, 2].map((value) => new part.Message(value));
    // oxlint-disable-next-line no-thenable
    const andThen = (value) => ({ then: new last.Message(value) });
    expect(await mediator.enqueueBatch(parts, andThen('all'))).toHaveLength(4);
    await mediator.enqueueBatch([], andThen('empty'));
    await settled(3);
    expect(last.values()).toEqual(['empty']);
    open();
    await settled(5);
    expect(last.values()).toEqual(['empty', 'all']);

    expect(await mediator.enqueueChain([])).toEqual([]);
    await expect(mediator.enqueueChain([new unique.Message()])).rejects.toThrow(/unique key/);
  });
});

describe('durable subscribers', () => {
  test('each get their own job, for subclasses too', async ({ start, settled }) => {
    const seen: string[] = [];
    class OrderEvent {}
    @MessageName('order.paid')
    class OrderPaid extends OrderEvent {}
    @Notification(OrderEvent, { delivery: 'durable', name: 'ledger' })
    class Ledger {
      handle(event) {
        seen.push(`ledger ${event.constructor.name}`);
      }
    }
    @Notification(OrderPaid, { delivery: 'durable', name: 'mail' })
    @Job({ attempts: 2, backoff: 0, queue: 'mail' })
    class Mail {
      handle() {
        seen.push('mail');
        throw new Error('no');
      }
    }
    const web = await start([Ledger, Mail], { worker: false });
    await web.mediator.publish(new OrderPaid());
    expect(seen).toEqual([]);
    await start([Ledger, Mail]);
    await settled(2);
    expect(seen.sort()).toEqual(['ledger OrderPaid', 'mail', 'mail']);
    expect(await web.failed.list()).toMatchObject([{ subscriber: 'mail', queue: 'mail' }]);
  });

  test('continue the trace of their publisher', async ({ start }) => {
    let active;
    const tracing = {
      capture: () => ({ traceparent: 'parent' }),
      resume: (carrier, run) => ((active = carrier), run()),
    };
    const job = defineJob('traced');
    const { mediator } = await start([job], {}, [globalModule(JobTracing, tracing)]);
    await mediator.enqueue(new job.Message());
    await until(() => job.runs[0]);
    expect(active).toEqual({ traceparent: 'parent' });
  });
});

describe('schedules', () => {
  test('fire once for each tick with three workers running', async ({ start, sql, schema }) => {
    const job = defineJob('tick', undefined, undefined, Schedule('* * * * * *'));
    const began = Date.now();
    const options = { pgBoss: { max: 3, cronMonitorIntervalSeconds: 1 } };
    const apps = await Promise.all([1, 2, 3].map(() => start([job], options)));
    await until(() => job.runs.length >= 3);
    await Promise.all(apps.map(({ app }) => app.close()));

    const ticks = await sql(`select id from ${schema}.job where name = 'default'`);
    expect(ticks.length).toBeLessThanOrEqual(Math.ceil((Date.now() - began) / 1000));
    expect(new Set(job.runs.map((run) => run.job.id)).size).toBe(job.runs.length);
    expect(job.runs[0]).toMatchObject({ principal: SYSTEM_PRINCIPAL, tenant: undefined });
  });

  test('follow the code, and start in no process that is not a worker', async ({
    start,
    sql,
    schema,
    jobs,
  }) => {
    const stored = () =>
      sql(`select cron, timezone from ${schema}.schedule where name = 'default'`);
    const yearly = (cron) =>
      defineJob('report', undefined, undefined, Schedule(cron, { timeZone: 'Asia/Tokyo' }));
    const first = yearly('0 3 29 2 *');
    await start([first], { worker: false });
    const tool = await start([first], {}, [globalModule(JOB_WORKER_DISABLED, true)]);
    await tool.mediator.enqueue(new first.Message());
    await tool.app.close();
    expect(await stored()).toEqual([]);
    expect(await jobs()).toMatchObject([{ state: 'created' }]);

    await start([first]);
    await start([yearly('0 4 29 2 *')]);
    expect(await stored()).toEqual([{ cron: '0 4 29 2 *', timezone: 'Asia/Tokyo' }]);
  });
});

describe('shutdown', () => {
  test('stops fetching, and lets a running job finish', async ({ start, jobs }) => {
    const { open, opened } = gate();
    const job = defineJob('long', () => opened, { attempts: 1 });
    const web = await start([job], { worker: false });
    await web.mediator.enqueueBatch([1, 2, 3, 4].map((value) => new job.Message(value)));
    const { app } = await start([job], { worker: { concurrency: 1 } });
    await until(() => job.runs.length === 1);
    const closing = app.close();
    await web.mediator.enqueue(new job.Message(5));
    open();
    await closing;
    expect(job.runs.map((run) => run.signal.aborted)).toEqual([false]);
    expect((await jobs()).filter(({ state }) => state === 'completed')).toHaveLength(1);
    expect((await jobs()).filter(({ state }) => state === 'active')).toEqual([]);
  });

  test('aborts jobs at the limit, and they lose no attempt', async ({ start, settled }) => {
    const aborted = ({ signal }) => new Promise((done) => signal.addEventListener('abort', done));
    const [before, after] = [aborted, undefined].map((body) =>
      defineJob('endless', body, { attempts: 1 }),
    );
    const { app, mediator } = await start([before], {
      worker: { shutdownTimeout: 50, concurrency: 2 },
    });
    await mediator.enqueueBatch([1, 2, 3, 4].map((value) => new before.Message(value)));
    await until(() => before.runs.length === 2);
    await app.close();
    expect(before.runs.map((run) => run.signal.reason.code)).toEqual([
      'JOBS_STOPPED',
      'JOBS_STOPPED',
    ]);

    await start([after]);
    await settled(4);
    expect(after.values().sort()).toEqual([1, 2, 3, 4]);
    expect(after.runs.map((run) => run.job.attempt)).toEqual([1, 1, 1, 1]);
  });
});

describe('tables', () => {
  test('come from a migration when migrate is off', async ({ start, sql, schema, settled }) => {
    const job = defineJob('migrated');
    await expect(start([job], { migrate: false })).rejects.toThrow(/jobsSchemaSql/);
    await sql(['begin', ...jobsSchemaSql({ schema }), 'rollback'].join(';'));
    expect(await sql('select from pg_namespace where nspname = $1', [schema])).toEqual([]);
    for (const statement of jobsSchemaSql({ schema })) await sql(statement);
    const { mediator } = await start([job], { migrate: false });
    await mediator.enqueue(new job.Message());
    expect(await settled(1)).toMatchObject([{ state: 'completed' }]);
    expect(() => jobsSchemaSql({ schema: 'a; drop' })).toThrow(/lower-case/);
  });

  test('are pruned of what is old and finished, and of nothing else', async ({
    start,
    sql,
    schema,
    settled,
    jobs,
  }) => {
    const body = ({ value }) => value === 'failed' && Promise.reject(new Error('no'));
    const job = defineJob('aging', body, { attempts: 1, uniqueKey: (message) => message.value });
    const { mediator } = await start([job]);
    for (const value of ['old', 'failed', 'recent']) await mediator.enqueue(new job.Message(value));
    await mediator.enqueue(new job.Message('waiting'), { delay: 600_000 });
    const [, failed, recent] = await settled(3);
    const age =
      "case when data #>> '{payload,value}' = 'recent' then now() else now() - interval '8 days' end";
    await sql(`update ${schema}.job set completed_on = ${age} where completed_on is not null`);
    await sql(
      `insert into ${schema}.mediator_receipt select id, name, completed_on from ${schema}.job where name = 'default' and completed_on is not null`,
    );

    expect(await sql(`select from ${schema}.schedule where name = '_mediator_prune'`)).toHaveLength(
      1,
    );
    await sql(`insert into ${schema}.job (name) values ('_mediator_prune')`);
    await start([job]);
    await until(async () => (await sql(`select from ${schema}.mediator_unique_key`)).length === 1);
    expect((await jobs()).map(({ data }) => data.payload.value)).toEqual([
      'failed',
      'recent',
      'waiting',
    ]);
    const receipts = await sql(`select job_id from ${schema}.mediator_receipt order by created_on`);
    expect(receipts).toEqual([{ job_id: failed.id }, { job_id: recent.id }]);
    expect(failed.deletion_seconds).toBe(30 * 86_400);
  });
});

describe('start-up', () => {
  const boot = async (imports, providers = []) =>
    (await Test.createTestingModule({ imports, providers }).setLogger(silent).compile()).init();

  it('says what to import when there is no JobsModule', async () => {
    const job = defineJob('lonely');
    const app = await boot([MediatorModule], [job.Handler]);
    await expect(app.get(Mediator).enqueue(new job.Message())).rejects.toThrow(/Import JobsModule/);

    @Notification(job.Message, { delivery: 'durable', name: 'lonely' })
    class Durable {
      handle() {}
    }
    await expect(boot([MediatorModule], [Durable])).rejects.toThrow(/Import JobsModule/);
    const marked = defineJob('marked', undefined, { attempts: 2 });
    await expect(boot([MediatorModule], [marked.Handler])).rejects.toThrow(/Import JobsModule/);
  });

  it('reports every mistake in the options', async () => {
    const options: any = { schema: 'a b', worker: { concurrency: { mail: 0 } }, wroker: true };
    await expect(boot([JobsModule.forRoot(options)])).rejects.toMatchObject({
      problems: [
        /schema must.* got 'a b'/,
        /"wroker" is not/,
        /concurrency must.* got 0 for 'mail'/,
        /no database/,
      ].map((text) => expect.stringMatching(text)),
    });
  });

  it('shows no password in an option that it refuses', async () => {
    const url = 'postgres://app:hunter2@db/app';
    const options: any = { connectionString: new URL(url), pgBoss: url, schema: { url } };
    const { message } = await boot([JobsModule.forRoot(options)]).catch((error) => error);
    expect(message).toMatch(
      /got an instance of URL[^]*got a URL or connection string[^]*got an object/,
    );
    expect(message).not.toContain('hunter2');
  });

  it('names the class whose @Schedule got undefined', () => {
    expect(() => Schedule(undefined)(class Looped {})).toThrow(/on Looped .* circular import/);
  });

  test('names the module and the setting when the database is misnamed or down', async ({
    start,
    url,
  }) => {
    const failure = (connectionString) => start([], { connectionString }).catch((error) => error);
    const misnamed = Object.assign(new URL(url), { pathname: '/no_such_database' });
    expect((await failure(misnamed.href)).problems).toEqual([
      expect.stringMatching(
        /^JobsModule cannot connect.*"no_such_database" does not exist.*connectionString/,
      ),
    ]);

    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address() as any;
    await once(server.close(), 'close');
    const down = await failure(`postgres://app:hunter2@127.0.0.1:${port}/app`);
    expect(down.message).toMatch(/JobsModule cannot connect.*ECONNREFUSED.*connectionString/);
    expect(inspect(down)).not.toContain('hunter2');
  });

  test('refuses a schedule whose handler needs a tenant', async ({ start }) => {
    class Access {
      resolve() {}
    }
    const tenancy = () => [
      TenancyModule.forRoot({ sources: [fromHeader('x-id')], access: Access }),
    ];
    const nightly = (...more) =>
      defineJob('nightly', undefined, {}, Schedule('0 3 * * *'), ...more);
    await expect(start([nightly()], { worker: false }, tenancy())).rejects.toThrow(/no tenant/);
    await start([nightly(WithoutTenant())], { worker: false }, tenancy());
  });

  test('reports every mistake in @Job and @Schedule', async ({ start, url }) => {
    class Unnamed {}
    @CommandHandler(Unnamed)
    @Job()
    class UnnamedHandler {
      handle() {}
    }
    @MessageName('needy')
    class Needy {
      constructor(readonly id: string) {}
    }
    @CommandHandler(Needy)
    @Schedule('0 * * * *')
    class NeedyHandler {
      handle() {}
    }
    const { problems } = await start([
      UnnamedHandler,
      NeedyHandler,
      defineJob('a', undefined, { attempts: 0, queue: 'a b' }),
      defineJob('b', undefined, undefined, Schedule('61 * * * *')),
      defineJob('c', undefined, undefined, Schedule('0 * * * *', { timeZone: 'Mars/Base' })),
    ]).catch((error) => error);
    expect(problems).toHaveLength(6);
    for (const text of [
      /never run/,
      /needs arguments/,
      /attempts must/,
      /queue must/,
      /"61/,
      /Mars/,
    ]) {
      expect(problems).toContainEqual(expect.stringMatching(text));
    }
    const twice = start([], {}, [JobsModule.forRoot({ connectionString: url, worker: false })]);
    await expect(twice).rejects.toThrow(/set up twice/);
  });
});
