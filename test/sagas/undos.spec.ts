import { Begin, broken, Do, gate, Held, prepare, Reply, Risky, script, until } from './kit.js';

const HOUR = 3_600_000;

describe.each(['postgres', 'mikro-orm'] as const)('undos on /%s', (flavour) => {
  let db;
  let app;
  beforeAll(async () => {
    db = await prepare(flavour);
    app = await db.start();
  });
  afterEach(async () => {
    for (const queue of ['held', 'default']) await app.jobs.resume(queue);
  });
  afterAll(() => db.drop());

  const undoable = (saga, name, Command = Do, Undo = Do) =>
    saga.enqueue(new Command(saga.key, name), { undo: new Undo(saga.key, `undo ${name}`) });
  const jobOf = async (key, value) =>
    (await db.jobsOf(key)).find(({ data }) => data.payload.value === value);
  async function deliver(event, tenant?) {
    await app.publish(event, tenant);
    await db.idle(event.key);
  }

  it('stores a command and its undo as they were when the step enqueued them', async () => {
    const key = script({
      begin(saga) {
        const [command, undo] = [new Do(saga.key), new Do(saga.key)];
        for (const name of ['a', 'b']) {
          Object.assign(command, { value: name });
          saga.enqueue(command, { undo: Object.assign(undo, { value: `undo ${name}` }) });
        }
      },
    });
    await deliver(new Begin(key));
    await app.abort(key);
    await app.reaches('aborted', key);
    const effects = await db.effects(key);
    expect([effects.slice(0, 2).sort(), effects.slice(2)]).toEqual([
      ['a', 'b'],
      ['undo b', 'undo a'],
    ]);
  });

  it.each([
    ['a flag', { id: 'a', isActive: true }, { id: 'a' }],
    ['a list', { id: 'a', features: ['x'] }, { id: 'a', features: ['x'] }],
    ['an empty level', { id: 'a', region: null }, { id: 'a' }],
    ['a number for a level', { id: 'a', region: 7 }, { id: 'a', region: '7' }],
  ])('cancels, and undoes once, in a tenant with %s', async (_, tenant, operator) => {
    const key = script({
      begin(saga) {
        undoable(saga, 'done', Do, Held);
        undoable(saga, 'never', Held);
        saga.setTimer('alarm', HOUR);
      },
    });
    await app.jobs.pause('held');
    await app.publish(new Begin(key), tenant);
    await until(async () => (await app.get(key, tenant))?.history.at(-1).type === 'succeeded');
    await app.abort(key, operator);
    await app.abort(key, tenant);
    await app.abort(key, operator);
    await app.jobs.resume('held');
    await db.idle(key);
    expect(await db.effects(key)).toEqual(['done', 'undo done']);
    expect((await db.jobsOf(key)).filter(({ state }) => state === 'created')).toEqual([]);
    expect((await app.get(key, tenant)).status).toBe('aborted');
  });

  it('cancels a failed command whose retry by an operator still waits', async () => {
    const charge = broken();
    const key = script({ begin: (saga) => undoable(saga, 'charge', Risky), charge });
    await deliver(new Begin(key));
    charge.isMended = true;
    await app.jobs.pause('default');
    await app.failed.retry((await jobOf(key, 'charge')).id);
    await app.abort(key);
    await app.jobs.resume('default');
    await db.idle(key);
    expect(await db.effects(key)).toEqual([]);
    expect((await app.get(key)).status).toBe('aborted');
  });

  it('waits for a failed command whose retry by an operator is running', async () => {
    const [started, release] = [gate(), gate()];
    const steps = {
      begin: (saga) => undoable(saga, 'reserve'),
      reply: (saga) => undoable(saga, 'charge', Risky),
      charge: broken() as () => unknown,
    };
    const key = script(steps);
    await deliver(new Begin(key));
    await deliver(new Reply(key));
    steps.charge = () => (started.open(), release.opened);
    await app.failed.retry((await jobOf(key, 'charge')).id);
    await started.opened;
    await app.abort(key);
    const early = await jobOf(key, 'undo reserve').finally(release.open);
    expect(early).toBeUndefined();
    await app.reaches('aborted', key);
    expect(await db.effects(key)).toEqual(['reserve', 'charge', 'undo charge', 'undo reserve']);
  });

  it('goes on from an undo that succeeded, though its notice was cancelled', async () => {
    const key = script({ begin: (saga) => undoable(saga, 'a', Do, Held) });
    await deliver(new Begin(key));
    await app.jobs.pause('default');
    await app.abort(key);
    await until(async () => (await jobOf(key, 'undo a')).state === 'completed');
    const notice = (await db.jobsOf(key)).find(({ state }) => state === 'created');
    expect(await app.as('a', () => app.jobs.cancel(notice.id))).toBe(true);
    await app.abort(key);
    expect((await app.get(key)).status).toBe('aborted');
    expect(await db.effects(key)).toEqual(['a', 'undo a']);
  });

  it('repeats no undo whose job was pruned while its notice awaits a retry', async () => {
    const key = script({ begin: (saga) => undoable(saga, 'a', Do, Held) });
    const amend = (id, change) => db.sql(`update pgboss.job set ${change} where id = $1`, [id]);
    await deliver(new Begin(key));
    await app.jobs.pause('default');
    await app.abort(key);
    await until(async () => (await jobOf(key, 'undo a')).state === 'completed');
    const { id } = (await db.jobsOf(key)).find(({ state }) => state === 'created');
    await amend(
      id,
      `data = jsonb_set(data, '{payload,id}', to_jsonb('!' || (data #>> '{payload,id}'))), retry_limit = 0`,
    );
    await app.jobs.resume('default');
    await app.reaches('stuck', key);
    await amend(
      id,
      `data = jsonb_set(data, '{payload,id}', to_jsonb(ltrim(data #>> '{payload,id}', '!')))`,
    );
    await db.sql(`delete from pgboss.job where state = 'completed'`);

    await app.abort(key);
    await app.failed.retry(id);
    await app.reaches('aborted', key);
    expect(await db.effects(key)).toEqual(['a', 'undo a']);
  });

  it.each([
    ['first', 'b'],
    ['second', 'a'],
  ])('is stuck on a %s undo that it cannot read, and repeats none', async (_, name) => {
    const key = script({ begin: (saga) => ['a', 'b'].forEach((each) => undoable(saga, each)) });
    const storeAs = (version) =>
      db.sql(
        `update mediator_sagas.saga_command set undo = jsonb_set(undo::jsonb, '{version}', $3)
         where undo #>> '{payload,key}' = $1 and undo #>> '{payload,value}' = $2`,
        [key, `undo ${name}`, version],
      );
    await deliver(new Begin(key));
    await storeAs('2');
    expect(await app.abort(key)).toBe(true);
    const { error } = await until(async () => {
      await db.sql(
        `update pgboss.job set start_after = now(), retry_limit = 1 where state = 'retry'`,
      );
      const instance = await app.get(key);
      return instance.status === 'stuck' && instance;
    });
    expect(error.message).toMatch(/holds version 2 of "test.do"/);

    // The mending deploy comes after the completed jobs have been pruned.
    await db.sql(`delete from pgboss.job where state = 'completed'`);
    await storeAs('1');
    await app.abort(key);
    await app.failed.retry(error.jobId);
    await app.reaches('aborted', key);
    await db.idle(key);
    expect((await db.effects(key)).slice(2)).toEqual(['undo b', 'undo a']);
  });
});
