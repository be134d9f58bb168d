import { CommandBus, CqrsModule } from '@nestjs/cqrs';
import * as cqrs from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import { jest } from '@jest/globals';
import {
  CommandHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  MediatorPlans,
  Notification,
  Pipeline,
  QueryHandler,
  StreamQuery,
} from 'nestjs-mediator';
import { CqrsBridgeModule } from 'nestjs-mediator/cqrs';
import 'nestjs-mediator/jest';
import { MediatorFake } from 'nestjs-mediator/testing';
import { gate, silent } from '../jobs/harness.js';

class Work {
  constructor(
    readonly body: () => unknown = () => undefined,
    readonly around?: (next: () => Promise<unknown>) => unknown,
  ) {}
}
class Happened {}
class Placed extends Happened {}
class Rows extends StreamQuery<number> {
  constructor(readonly fails = false) {
    super();
  }
}
class OnTheBus {}

class Around {
  handle(work: Work, next) {
    return work.around ? work.around(() => next(work)) : next(work);
  }
}

@CommandHandler(Work)
@Pipeline(Around)
class WorkHandler {
  handle = (work: Work) => work.body();
}

@CommandHandler('ping')
class PingHandler {
  handle() {}
}

@Notification(Happened)
class Inline {
  handle() {}
}

@Notification(Placed, { delivery: 'background' })
class Later {
  handle() {}
}

@QueryHandler(Rows)
class RowsHandler {
  async *handle({ fails }: Rows) {
    yield 1;
    if (fails) throw new Error('cut off');
  }
}

@cqrs.CommandHandler(OnTheBus)
class BusHandler {
  async execute() {}
}

let app, mediator: Mediator, spy: MediatorFake;
const fail = (error: Error) => () => Promise.reject(error);

beforeAll(async () => {
  app = await Test.createTestingModule({
    imports: [MediatorModule, CqrsModule.forRoot(), CqrsBridgeModule],
    providers: [WorkHandler, PingHandler, Inline, Later, RowsHandler, BusHandler],
  })
    .setLogger(silent)
    .compile();
  await app.init();
  mediator = app.get(Mediator);
  // Chains that were folded before the spy came must be seen too.
  await mediator.send(new Work());
  await mediator.publish(new Happened());
  await app.get(CommandBus).execute(new OnTheBus());
});
afterAll(() => app.close());
beforeEach(() => void (spy = MediatorFake.spyOn(app)));
afterEach(() => spy.restore());

describe('handled', () => {
  it('counts commands, channels, buses and each subscriber', async () => {
    await mediator.send(new Work());
    await mediator.send(new Work(), { validate: false });
    await mediator.sendToChannel('ping', { n: 1 });
    await app.get(CommandBus).execute(new OnTheBus());
    await mediator.publish(new Placed());
    await spy.settle();

    spy.assertHandledTimes(Work, 2);
    spy.assertHandledTimes(OnTheBus, 1);
    spy.assertHandledTimes(Placed, 2);
    expect(spy.handled(Happened)).toHaveLength(2);
    expect(spy).toHaveHandled('ping', { n: 1 });
    expect(spy).not.toHaveHandled('ping', { n: 2 });
    expect(() => spy.assertHandled('ping', { n: 2 })).toThrow('Nearest miss');
    expect(() => spy.assertNotHandled(Work)).toThrow('not to be handled, but it was, 2 times');
    spy.reset();
    expect(spy.handled()).toEqual([]);
  });

  it.each([
    ['its handler throws', new Work(fail(new Error('no')))],
    ['a pipeline answers for it', new Work(undefined, () => 'cached')],
    ['a pipeline hides its error', new Work(fail(new Error('no')), (next) => next().catch(String))],
    ['its commit fails', new Work(undefined, (next) => next().then(fail(new Error('no'))))],
  ])('leaves out a command when %s', async (_, work) => {
    await mediator.send(work).catch(String);
    await spy.settle();
    spy.assertSent(Work);
    spy.assertNotHandled(Work);
  });

  it('counts a stream once it is read with no error', async () => {
    const read = async (rows: Rows) => {
      for await (const _ of mediator.stream(rows)) spy.assertNotHandled(Rows);
    };
    await expect(read(new Rows(true))).rejects.toThrow('cut off');
    await read(new Rows());
    expect(spy.handled()).toEqual([new Rows()]);
  });

  it('leaves nothing of itself in a chain after restore', async () => {
    const [plan] = await app.get(MediatorPlans).all();
    const watched = plan.run;
    spy.restore();
    await mediator.send(new Work());
    expect(plan.run).not.toBe(watched);
    expect(spy.handled()).toEqual([]);
  });
});

describe('settle', () => {
  it('waits for background work, what that starts, and sends that nobody awaits', async () => {
    const pause = () => new Promise((resolve) => setTimeout(resolve, 20));
    const last = new Work(pause);
    const second = new Work(() => pause().then(() => void mediator.send(last)));
    mediator.sendInBackground(new Work(() => mediator.sendInBackground(second)));
    await spy.advance(1_000);
    expect(spy.handled().slice(1)).toEqual([second, last]);
  });

  it('rejects with the error of background or after-commit work, once', async () => {
    const error = new Error('lost');
    mediator.sendInBackground(new Work(fail(error)));
    await expect(spy.settle()).rejects.toBe(error);
    await spy.settle();

    const context = app.get(MediatorContext);
    await context.transact(() => context.afterCommit(fail(error)));
    await expect(spy.settle()).rejects.toBe(error);

    mediator.sendInBackground(new Work(fail(error)));
    await spy.settle({ allowFailures: true });
    await spy.settle();
  });

  it('names what still runs at the timeout, under fake timers too', async () => {
    const { open, opened } = gate();
    const sent = [mediator.send(new Work(() => opened)), mediator.send(new Work(() => opened))];
    jest.useFakeTimers();
    try {
      await expect(spy.settle({ timeout: 20 })).rejects.toMatchObject({
        code: 'SETTLE_TIMEOUT',
        message: expect.stringContaining('Work in WorkHandler (2 times)'),
      });
      open();
      await spy.settle();
    } finally {
      jest.useRealTimers();
    }
    spy.assertHandledTimes(Work, sent.length);
  });

  it.each([-1, NaN, Infinity, '5', undefined])('refuses to advance by %p', async (ms: any) => {
    await expect(spy.advance(ms)).rejects.toThrow('advance() needs a number of ms');
  });

  it('is refused where there is no app to follow', async () => {
    await expect(spy.settle({ timeout: -1 })).rejects.toThrow('timeout needs a number of ms');
    await expect(new MediatorFake().settle()).rejects.toThrow('MediatorFake.spyOn(app)');
    expect(() => new MediatorFake().assertNotHandled(Work)).toThrow('runs no handler');
    spy.restore();
    await expect(spy.advance(1)).rejects.toThrow('before restore()');
  });
});
