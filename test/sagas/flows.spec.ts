import { SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import {
  Begin,
  broken,
  CallOut,
  Do,
  fail,
  gate,
  Held,
  prepare,
  Reply,
  Risky,
  script,
  SlowRetry,
  story,
  until,
} from './kit.js';

const HOUR = 3_600_000;

describe.each(['postgres', 'mikro-orm'] as const)(
  'a saga on /%s, under row level security',
  (flavour) => {
    let db;
    let app;
    beforeAll(async () => {
      db = await prepare(flavour);
      app = await db.start();
    });
    afterAll(() => db.drop());

    const undoable = (saga, name, Command = Do) =>
      saga.enqueue(new Command(saga.key, name), { undo: new Do(saga.key, `undo ${name}`) });

    it('keeps its state from the start to the end, and runs its commands', async () => {
      const state = { total: 10n, at: new Date(5), seen: new Set(['x']) };
      const key = script({
        begin(saga) {
          saga.state = state;
          undoable(saga, 'reserve');
          saga.setTimer('alarm', HOUR);
        },
        async reply(saga, value) {
          saga.state.seen.add(value);
          await app.write(saga.key, 'paid');
          saga.enqueue(new Do(saga.key, 'ship'));
          saga.complete();
        },
      });
      await app.publish(new Begin(key));
      await db.idle(key);
      const running = await app.get(key);
      expect(running).toMatchObject({
        key,
        status: 'running',
        state,
        startedBy: 'ada',
        tenant: { id: 'a' },
      });
      expect((running.timers.alarm - Date.now()) / HOUR).toBeCloseTo(1, 1);

      await app.publish(new Reply(key, 'y'));
      await db.idle(key);
      const done = await app.get(key);
      expect(done).toMatchObject({ status: 'completed', state: { seen: new Set(['x', 'y']) } });
      expect(done.timers).toEqual({});
      expect(await db.effects(key)).toEqual(['reserve', 'paid', 'ship']);
      expect(story(done)).toEqual([
        'started test.begin',
        'enqueued test.do',
        'succeeded test.do',
        'event test.reply',
        'enqueued test.do',
        'completed',
      ]);
      expect((await db.jobsOf(key)).filter(({ state }) => state === 'created')).toEqual([]);
    });

    it('makes one instance of five racing starts, and counts forty replies with no retry', async () => {
      const key = script({
        async begin(saga) {
          saga.state = [];
          await app.write(saga.key, 'start');
        },
        reply: (saga, value) => saga.state.push(value),
      });
      const numbers = Array.from({ length: 40 }, (_, index) => index);
      await Promise.all(numbers.slice(0, 5).map(() => app.publish(new Begin(key))));
      await Promise.all(numbers.map((number) => app.publish(new Reply(key, number))));
      await db.idle(key);
      expect((await app.get(key)).state.sort((a, b) => a - b)).toEqual(numbers);
      expect(await db.effects(key)).toEqual(['start']);
      const jobs = await db.jobsOf(key);
      expect(jobs.filter((job) => job.state !== 'completed' || job.retry_count > 0)).toEqual([]);
    });

    it('leaves nothing of a step that throws, and takes its retry once', async () => {
      let runs = 0;
      const key = script({
        async begin(saga) {
          saga.state = { runs: ++runs };
          saga.enqueue(new Do(saga.key, `command ${runs}`));
          saga.setTimer('alarm', 0);
          await app.write(saga.key, `write ${runs}`);
          await app.mediator.enqueue(new Do(saga.key, `job ${runs}`));
          if (runs === 1) fail();
        },
        alarm: (saga) => app.write(saga.key, 'alarm'),
      });
      await app.publish(new Begin(key));
      await db.idle(key);
      await until(async () => (await db.effects(key)).length >= 4);
      expect((await db.effects(key)).sort()).toEqual(['alarm', 'command 2', 'job 2', 'write 2']);
      expect((await app.get(key)).state).toEqual({ runs: 2 });
    });

    it('keeps two tenants with one key apart, in timers, failures and undos', async () => {
      const seen: string[] = [];
      const see = (step) => {
        const { tenant, principal } = app.context;
        seen.push(`${tenant.id} ${step} ${principal === SYSTEM_PRINCIPAL}`);
      };
      const key = script({
        begin(saga, value) {
          see('begin');
          saga.state = value;
          undoable(saga, `reserve ${value}`);
        },
        reply: (saga) => saga.setTimer('alarm', 0),
        alarm(saga) {
          see('alarm');
          saga.enqueue(new Risky(saga.key, 'charge'));
        },
        charge: () => fail('declined'),
        failure(saga, { command, error }) {
          see('failure');
          saga.abort(`${command instanceof Risky && command.value} ${error.message} ${saga.state}`);
        },
        'undo reserve A': () => see('undo'),
        'undo reserve B': () => see('undo'),
      });
      await Promise.all([
        app.publish(new Begin(key, 'A'), 'a'),
        app.publish(new Begin(key, 'B'), 'b'),
      ]);
      await db.idle(key);
      await app.publish(new Reply(key), 'b');
      expect(await app.reaches('aborted', key, 'b')).toMatchObject({ reason: 'charge declined B' });
      expect(await app.get(key, 'a')).toMatchObject({ status: 'running', state: 'A' });
      expect(await app.get(key, 'c')).toBeUndefined();
      expect(await app.abort(key, 'c')).toBe(false);

      await app.publish(new Reply(key), 'a');
      await app.reaches('aborted', key, 'a');
      expect(await db.effects(key, 'a')).toEqual(['reserve A', 'undo reserve A']);
      expect(await db.effects(key, 'b')).toEqual(['reserve B', 'undo reserve B']);
      const steps = ['alarm', 'begin', 'failure', 'undo'];
      expect(seen.sort()).toEqual(
        ['a', 'b'].flatMap((id) => steps.map((step) => `${id} ${step} true`)),
      );
    });

    it('undoes what succeeded once, last first, when it aborts among waiting, running and retried commands', async () => {
      const [running, release] = [gate(), gate()];
      const key = script({
        begin(saga) {
          undoable(saga, 'first');
          undoable(saga, 'running');
          undoable(saga, 'waiting', Held);
          undoable(saga, 'retried', SlowRetry);
          undoable(saga, 'doomed');
          undoable(saga, 'last', CallOut);
        },
        running: () => (running.open(), release.opened),
        doomed: () => release.opened.then(() => fail()),
        retried: () => fail(),
        reply(saga) {
          saga.abort('changed its mind');
          saga.enqueue(new Do(saga.key, 'sorry'));
        },
      });
      await app.jobs.pause('held');
      await app.publish(new Begin(key));
      await running.opened;
      await until(async () => (await db.effects(key)).length === 2);
      await until(async () => (await db.jobsOf(key)).some(({ state }) => state === 'retry'));
      await app.publish(new Reply(key));
      await app.reaches('aborting', key);
      await app.jobs.resume('held');
      await until(async () => (await db.effects(key)).includes('sorry'));
      release.open();

      await app.reaches('aborted', key);
      await db.idle(key);
      const effects = await db.effects(key);
      expect(effects.slice(0, 2).sort()).toEqual(['first', 'last']);
      expect(effects.slice(2)).toEqual([
        'sorry',
        'running',
        'undo last',
        'undo running',
        'undo first',
      ]);
    });

    it('is stuck on a step that fails for good until its job is retried, and holds up no other', async () => {
      const reply = broken();
      const [key, other] = [script({ reply }), script({ reply: (saga) => saga.complete() })];
      for (const event of [new Begin(key), new Begin(other), new Reply(key)])
        await app.publish(event);
      const { error } = await app.reaches('stuck', key);
      expect(error).toEqual({ name: 'Error', message: 'no luck', jobId: expect.any(String) });
      await app.publish(new Reply(other));
      await app.reaches('completed', other);

      reply.isMended = true;
      await app.failed.retry(error.jobId);
      expect((await app.reaches('running', key)).error).toBeUndefined();
    });
  },
);
