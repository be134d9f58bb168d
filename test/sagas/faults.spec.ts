import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { WHOLE_TENANT, TenantScope } from 'nestjs-mediator/postgres';
import { Housekeeping } from '../../libs/pg-boss/src/housekeeping/housekeeping.js';
import {
  Begin,
  broken,
  Do,
  fail,
  gate,
  Held,
  prepare,
  Process,
  Reply,
  Risky,
  script,
  story,
  Unique,
  until,
  Visit,
} from './kit.js';

const HOUR = 3_600_000;
let db;
let app;
beforeAll(async () => {
  db = await prepare();
  // A step is a transaction even where nothing else is.
  app = await db.start(undefined, {
    database: { transactional: 'opt-in' },
    sagas: { maxEarlyEvents: 5, maxStateBytes: 2_000 },
  });
});
afterAll(() => db.drop());

async function deliver(...events) {
  for (const event of events) {
    await app.publish(event);
    await db.idle(event.key);
  }
}
const collecting = {
  begin: (saga) => (saga.state = []),
  reply: (saga, value) => saga.state.push(value),
};
const undoable = (saga, name, Command = Do) =>
  saga.enqueue(new Command(saga.key, name), { undo: new Do(saga.key, `undo ${name}`) });
const age = (table, column, key, days) =>
  db.sql(
    `update mediator_sagas.${table} set ${column} = ${column} - $2 * interval '1 day'
     where ${table === 'saga_instance' ? 'id' : 'instance_id'} in (select id from mediator_sagas.saga_instance where key = $1)`,
    [key, days],
  );

describe('events out of order', () => {
  it('keeps those before the start, and delivers them after it in their order', async () => {
    const key = script(collecting);
    await deliver(...[1, 2, 3].map((value) => new Reply(key, value)));
    expect(await app.get(key)).toBeUndefined();
    await deliver(new Begin(key), new Reply(key, 4));
    expect((await app.get(key)).state).toEqual([1, 2, 3, 4]);
  });

  it('goes on to the next early event when one fails for good', async () => {
    const key = script({ ...collecting, reply: (saga, value) => saga.state.push(value ?? fail()) });
    await deliver(new Reply(key), new Reply(key, 2), new Begin(key));
    expect(await app.get(key)).toMatchObject({ status: 'stuck', state: [2] });
  });

  it('fails the job of one early event too many, and loses none', async () => {
    const key = script(collecting);
    await deliver(...[1, 2, 3, 4, 5, 6].map((value) => new Reply(key, value)));
    const { error } = await app.reaches('stuck', key);
    expect(error.message).toMatch(/holds 5 early events/);
    await deliver(new Begin(key));
    await app.failed.retry(error.jobId);
    expect((await app.reaches('running', key)).state).toEqual([1, 2, 3, 4, 5, 6]);
  });

  it.each([
    ['no tenant', { id: 'a' }, undefined, /with no tenant, but .* has a tenant with \{ id \}/],
    ['a tenant too many', undefined, { id: 'a' }, /with a tenant with \{ id \}, but .* no tenant/],
    ['a level too few', { id: 'a', space: 'x' }, { id: 'a' }, /\{ id \}, but .* \{ id, space \}/],
    ['a level too many', { id: 'a' }, { id: 'a', plan: 'pro' }, /\{ id, plan \}, but .* \{ id \}/],
  ])('fails the job of an event that misses its instance by %s', async (_, start, reply, cause) => {
    const key = script(collecting);
    await app.as(start, () => app.mediator.publish(new Begin(key)));
    await db.idle(key);
    await app.as(reply, () => app.mediator.publish(new Reply(key, 1)));
    await db.idle(key);
    const get = (tenant) => app.as(tenant, () => app.sagas.get(Process, key));
    expect(await get(reply)).toMatchObject({
      status: 'stuck',
      error: { message: expect.stringMatching(cause) },
    });
    expect(await get(start)).toMatchObject({ status: 'running', state: [] });
  });

  it("keeps an early event beside another level's instance with a warning, and another tenant's with none", async () => {
    const warn = jest.spyOn(Logger.prototype, 'warn');
    const key = script(collecting);
    const others = [
      { id: 'b', space: 'x' },
      { id: 'a', space: 'y' },
    ];
    await app.publish(new Begin(key), { id: 'a', space: 'x' });
    await db.idle(key);
    for (const tenant of others) {
      for (const event of [new Reply(key, tenant.id), new Begin(key)]) {
        await app.publish(event, tenant);
        await db.idle(key);
      }
      expect((await app.get(key, tenant)).state).toEqual([tenant.id]);
    }
    expect(warn.mock.calls).toEqual([[expect.stringContaining('with another space')]]);
    warn.mockRestore();
  });

  it('drops an early event whose time is up, and says so', async () => {
    const key = script(collecting);
    await deliver(new Reply(key, 'old'));
    await age('saga_early_event', 'kept_at', key, 8);
    await deliver(new Reply(key, 'new'), new Begin(key));
    const instance = await app.get(key);
    expect(instance.state).toEqual(['new']);
    expect(story(instance)[0]).toBe('dropped test.reply');
  });

  it('gives a second start to the @On of that event, and ignores any other', async () => {
    const key = script(collecting);
    await deliver(new Visit(key, 1), new Visit(key, 2), new Begin(key, 3));
    expect((await app.get(key)).state).toEqual([2]);
  });

  it.each(['complete', 'abort'])(
    'does nothing for events, starts and timers after %s()',
    async (end) => {
      const calls: string[] = [];
      const key = script({
        begin: (saga) => (calls.push('begin'), saga.setTimer('alarm', HOUR)),
        reply: (saga) => (calls.push('reply'), saga[end]('enough')),
        alarm: () => calls.push('alarm'),
      });
      await deliver(new Begin(key), new Reply(key));
      const ended = await app.get(key);
      await db.sql(
        `update pgboss.job set state = 'created', start_after = now()
       where state = 'cancelled' and data #>> '{owner,key}' = $1`,
        [key],
      );
      await deliver(new Reply(key), new Begin(key));
      expect(calls).toEqual(['begin', 'reply']);
      expect(await app.get(key)).toEqual(ended);
      expect(await app.abort(key)).toBe(false);
    },
  );
});

describe('timers', () => {
  it.each([
    ['cleared', (saga) => saga.clearTimer('alarm'), []],
    ['replaced', (saga) => saga.setTimer('alarm', 0), ['alarm']],
  ])('does not fire one that is %s while its job is running', async (_how, change, effects) => {
    const [inStep, release] = [gate(), gate()];
    const key = script({
      begin: (saga) => saga.setTimer('alarm', HOUR),
      reply: (saga) => (inStep.open(), release.opened.then(() => change(saga))),
      alarm: (saga) => app.write(saga.key, 'alarm'),
    });
    await deliver(new Begin(key));
    await app.publish(new Reply(key));
    await inStep.opened;
    // Out of its group, the job does not wait for its turn, as in a saga whose events have other queues.
    const [{ id }] = await db.sql(
      `update pgboss.job set start_after = now(), group_id = null
       where state = 'created' and data #>> '{owner,key}' = $1 returning id`,
      [key],
    );
    await app.jobs.resume('default');
    const waitsForLock = `select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
    await until(async () => (await db.sql(waitsForLock)).length > 0);
    release.open();
    await db.idle(key);
    expect(await db.effects(key)).toEqual(effects);
    expect(await app.as('a', () => app.jobs.get(id))).toMatchObject({
      state: 'completed',
      attempts: 1,
    });
  });

  it('takes a Date, fires a past one at once, and may be set again by its own method', async () => {
    const later = new Date(Date.now() + HOUR);
    const key = script({
      begin: (saga) => saga.setTimer('alarm', new Date(-1)),
      alarm: (saga) => saga.setTimer('alarm', later),
    });
    await deliver(new Begin(key));
    expect((await app.get(key)).timers).toEqual({ alarm: later });
    expect((await db.jobsOf(key)).at(-1).start_after).toEqual(later);
  });
});

describe('keys', () => {
  it.each([
    [undefined, 'undefined'],
    [null, 'null'],
    ['', 'an empty string'],
    ['x'.repeat(256), 'a string of 256 characters'],
    ['x'.repeat(1e6), 'a string of 1000000 characters'],
    ['a\0b', 'a string with a NUL'],
    [1.5, '1.5'],
    [{}, 'a value of type object'],
  ])('refuses case %# for the publisher', async (key, what) => {
    await expect(app.publish(new Reply(key))).rejects.toMatchObject({
      code: 'INVALID_MESSAGE',
      message: expect.stringContaining(`key function of Process.reply for Reply gave ${what}`),
    });
    expect(await app.get(key)).toBeUndefined();
    expect(await app.abort(key)).toBe(false);
  });

  it('takes a number for its digits, and any text as text', async () => {
    const odd = `'"; drop table effect; -- $1 \\ 😀`;
    for (const key of [42, odd, 'x'.repeat(255)]) await app.publish(new Begin(key));
    expect((await app.reaches('running', '42')).key).toBe('42');
    expect((await app.reaches('running', odd)).key).toBe(odd);
    expect((await app.reaches('running', 'x'.repeat(255))).key).toHaveLength(255);
    expect(await app.as('a', () => app.sagas.get(Process, 42n))).toBeDefined();
  });
});

describe('a step that asks for what cannot be done', () => {
  class Money {}
  it.each([
    [
      (saga) => (saga.state = { order: { total: () => 1 } }),
      /Process's state.order.total cannot be stored: it is a function/,
    ],
    [
      (saga) => (saga.state = { price: new Money() }),
      /state.price .* @Saga\(name, { classes: \[Money\] }\)/,
    ],
    [
      (saga) => (saga.state = { id: 1, notes: 'x'.repeat(2_000) }),
      /limit of 2000 bytes.*state.notes/,
    ],
    [(saga) => saga.setTimer('alram', 1), /Put @OnTimer\("alram"\)/],
    [(saga) => saga.setTimer('alarm', NaN), /got NaN/],
    [(saga) => saga.enqueue(new Do(saga.key), { delay: 1 }), /no option delay/],
    [(saga) => saga.enqueue(new Do(saga.key), { undo: new Money() }), /cannot run Money as a job/],
    [(saga) => saga.enqueue(new Unique(saga.key)), /has a unique key/],
    [(saga) => saga.enqueue(new Do(saga.key), { undo: new Unique(saga.key) }), /has a unique key/],
    [
      (saga) => saga.enqueue(new Do(saga.key), { undo: new Do('x'.repeat(300_000)) }),
      /Do is larger than the limit/,
    ],
    [(saga) => app.abort(saga.key), /for its own instance/],
    [(saga) => (saga.complete(), saga.abort('no')), /both called/],
  ])('fails, says why and leaves nothing: case %#', async (ask, message) => {
    const key = script({ begin: (saga) => app.write(saga.key, 'start').then(() => ask(saga)) });
    await deliver(new Begin(key));
    expect(await app.get(key)).toMatchObject({
      status: 'stuck',
      state: undefined,
      error: { message: expect.stringMatching(message) },
    });
    expect(await db.effects(key)).toEqual([]);
    expect(await app.abort(key)).toBe(true);
    expect((await app.get(key)).status).toBe('aborted');
  });

  it('refuses a context that is used after its step', async () => {
    let kept;
    await deliver(new Begin(script({ begin: (saga) => (kept = saga) })));
    expect(() => kept.complete()).toThrow(/after its step had ended/);
    expect(() => (kept.state = 1)).toThrow(/after its step had ended/);
  });
});

describe('failures', () => {
  it('aborts for a command with no @OnFailure, and undoes it after all if a retry succeeds', async () => {
    const charge = broken();
    const key = script({
      begin: (saga) => undoable(saga, 'reserve'),
      reply: (saga) => undoable(saga, 'charge'),
      charge,
    });
    await deliver(new Begin(key), new Reply(key));
    expect(await app.get(key)).toMatchObject({
      status: 'aborted',
      reason: 'test.do failed: no luck',
    });
    expect(await db.effects(key)).toEqual(['reserve', 'undo reserve']);

    charge.isMended = true;
    await app.failed.retry((await db.jobsOf(key)).find(({ state }) => state === 'failed').id);
    await db.idle(key);
    expect(await db.effects(key)).toEqual(['reserve', 'undo reserve', 'charge', 'undo charge']);
    expect((await app.get(key)).status).toBe('aborted');
  });

  it('goes on when @OnFailure does not abort, and only notes a failure after completion', async () => {
    const key = script({
      begin: (saga) => saga.enqueue(new Risky(saga.key, 'charge')),
      failure: (saga) => (saga.enqueue(new Risky(saga.key, 'charge')), saga.complete()),
      charge: () => fail(),
    });
    await deliver(new Begin(key));
    expect(story(await app.get(key)).slice(2)).toEqual([
      'failed test.risky',
      'enqueued test.risky',
      'completed',
      'failed test.risky',
    ]);
  });

  it.each(['retry', 'discard'])(
    'is stuck on an undo that fails, and goes on after a %s',
    async (action) => {
      const undo = broken();
      const key = script({
        begin: (saga) => ['a', 'b'].forEach((name) => undoable(saga, name)),
        'undo b': undo,
      });
      await deliver(new Begin(key));
      expect(await app.abort(key)).toBe(true);
      const { error } = await app.reaches('stuck', key);
      expect((await db.effects(key)).sort()).toEqual(['a', 'b']);

      undo.isMended = true;
      await app.failed[action](error.jobId);
      expect(await app.abort(key)).toBe(true);
      expect((await app.reaches('aborted', key)).reason).toBe('by hand');
      expect((await db.effects(key)).slice(2)).toEqual(['undo b', 'undo a']);
    },
  );

  it('does not wait for a command that an operator has cancelled', async () => {
    const key = script({ begin: (saga) => undoable(saga, 'never', Held) });
    await app.jobs.pause('held');
    await app.publish(new Begin(key));
    await app.reaches('running', key);
    const { id } = (await db.jobsOf(key)).find(({ name }) => name === 'held');
    await app.as('a', () => app.jobs.cancel(id));
    await app.abort(key);
    expect((await app.get(key)).status).toBe('aborted');
  });

  it('undoes a command that committed in a lost worker, though its job waits again', async () => {
    const key = script({ begin: (saga) => undoable(saga, 'lost', Held) });
    await app.jobs.pause('held');
    await app.publish(new Begin(key));
    await app.reaches('running', key);
    const { id } = (await db.jobsOf(key)).find(({ name }) => name === 'held');
    await app.jobs.pause('default');
    await app.jobs.resume('held');
    await until(async () => (await app.as('a', () => app.jobs.get(id))).state === 'completed');
    await app.jobs.pause('held');
    await db.sql(`update pgboss.job set state = 'retry' where id = $1`, [id]);

    await app.abort(key);
    expect((await app.get(key)).status).toBe('aborting');
    for (const queue of ['held', 'default']) await app.jobs.resume(queue);
    await app.reaches('aborted', key);
    expect(await db.effects(key)).toEqual(['lost', 'undo lost']);
  });

  it('holds up no other instance while a step hangs with more events behind it than the worker has slots', async () => {
    const release = gate();
    const [slow, other] = [script({ begin: () => release.opened }), script({})];
    await app.publish(new Begin(slow));
    await Promise.all(Array.from({ length: 15 }, () => app.publish(new Visit(slow))));
    await app.publish(new Begin(other));
    await app.reaches('running', other).finally(release.open);
    await db.idle(slow);
    expect((await app.get(slow)).history).toHaveLength(16);
  });
});

describe('tenants', () => {
  it("keeps the rows from a tenant's SQL, even with a grant", async () => {
    await deliver(
      new Begin(script({ begin: (saga) => undoable(saga, 'x') })),
      new Reply(script({})),
    );
    const tables = ['saga_instance', 'saga_command', 'saga_early_event'];
    const read = (table) =>
      app.as('a', () => app.pool.query(`select from mediator_sagas.${table}`));
    for (const table of tables) await expect(read(table)).rejects.toThrow(/permission denied/);
    await db.sql(`grant usage on schema mediator_sagas to ${db.role};
      grant select on all tables in schema mediator_sagas to ${db.role}`);
    for (const table of tables) expect((await read(table)).rows).toEqual([]);
  });

  it('lists only what the context reaches, page by page', async () => {
    const uuid = '0f8fad5b-d9cb-469f-a165-70867728950e';
    const key = script({});
    const tenants = [
      { id: uuid, zone: 'x' },
      { id: uuid.toUpperCase(), zone: 'y' },
      { id: 'other' },
      null,
    ];
    for (const tenant of tenants) await app.publish(new Begin(key), tenant);
    await db.idle(key);
    const seenBy = async (tenant, filter?) =>
      (await app.as(tenant, () => app.sagas.list({ key, ...filter }))).map((each) => each.tenant);

    expect(await seenBy({ id: uuid, zone: 'y' })).toEqual([{ id: uuid, zone: 'y' }]);
    expect(await seenBy({ id: uuid })).toEqual([]);
    expect(await seenBy({ id: uuid, zone: WHOLE_TENANT })).toHaveLength(2);
    expect(await seenBy({ id: WHOLE_TENANT })).toEqual([]);
    expect(await seenBy('other', { tenantId: uuid })).toEqual([]);
    expect(await seenBy('other', { status: 'stuck' })).toEqual([]);
    expect(await seenBy(null)).toEqual([undefined]);

    const across = (filter) =>
      app.app
        .get(TenantScope)
        .acrossTenants(() => app.sagas.list({ saga: Process, key, ...filter }));
    const [all, first] = [await across({}), await across({ limit: 3 })];
    expect(all).toHaveLength(4);
    expect([...first, ...(await across({ after: first[2] }))]).toEqual(all);
    await expect(app.sagas.list({ state: 'stuck' })).rejects.toThrow(/no filter state/);
    await expect(app.sagas.list(null)).rejects.toThrow('a filter object, but got null');
    await expect(app.sagas.list({ limit: 1_001 })).rejects.toThrow(/from 1 to 1,000/);
  });
});

it('prunes ended instances and unclaimed early events after their time, and nothing else', async () => {
  const ends = { begin: (saga) => saga.complete() };
  const [old, recent, running, stuck] = [
    script(ends),
    script(ends),
    script({}),
    script({ begin: () => fail() }),
  ];
  const [unclaimed, waiting] = [script({}), script({})];
  await Promise.all([
    ...[old, recent, running, stuck].map((key) => deliver(new Begin(key))),
    ...[unclaimed, waiting].map((key) => deliver(new Reply(key))),
  ]);
  const days = {
    [old]: 31,
    [recent]: 29,
    [running]: 400,
    [stuck]: 400,
    [unclaimed]: 8,
    [waiting]: 6,
  };
  for (const [key, count] of Object.entries(days))
    await age('saga_instance', 'idle_since', key, count);

  await app.app.get(Housekeeping).prune();
  const left = await db.sql('select key from mediator_sagas.saga_instance where key = any($1)', [
    Object.keys(days),
  ]);
  expect(left.map(({ key }) => key).sort()).toEqual([recent, running, stuck, waiting].sort());
});
