import { jest } from '@jest/globals';
import { Logger, Module } from '@nestjs/common';
import {
  CommandHandler,
  MediatorContext,
  Notification,
  Pipeline,
  PublishError,
  SendOn,
} from 'nestjs-mediator';
import { settle } from '../support/settle.js';
import { gate, start } from './app.js';

class OrderEvent {}
class OrderPlaced extends OrderEvent {
  id = '7';
}

let log: string[];
beforeEach(() => void (log = []));
afterEach(() => void jest.restoreAllMocks());

function subscriber(name: string, options?: any, work?: (context: MediatorContext) => unknown) {
  @Notification(OrderPlaced, options)
  class Subscriber {
    constructor(private readonly context: MediatorContext) {}
    async handle() {
      await work?.(this.context);
      log.push(name);
      return name;
    }
  }
  return Object.defineProperty(Subscriber, 'name', { value: name });
}

const boom = () => {
  throw new Error('boom');
};

describe('publish', () => {
  it('waits for subscribers, by priority and then by name', async () => {
    const slow = () => new Promise((resolve) => setImmediate(resolve));
    const providers = [
      subscriber('Low', { priority: -1 }, slow),
      subscriber('B'),
      subscriber('A', {}, slow),
      subscriber('High', { priority: 5 }, slow),
    ];
    const { mediator } = await start({ providers });
    const results = await mediator.publish(new OrderPlaced());
    expect(log).toEqual(['High', 'A', 'B', 'Low']);
    expect([...results].map(([type, result]) => [type.name, result])).toEqual(
      log.map((name) => [name, name]),
    );
  });

  it('is no error with no subscriber', async () => {
    const { mediator } = await start({});
    expect((await mediator.publish(new OrderPlaced())).size).toBe(0);
  });

  it('runs a subscriber once, however it is matched or provided', async () => {
    @Notification([OrderEvent, OrderPlaced])
    @Notification(OrderPlaced)
    class Audit {
      handle(event: OrderEvent) {
        log.push(event.constructor.name);
      }
    }
    @Module({ providers: [Audit, { provide: 'alias', useExisting: Audit }] })
    class Shared {}
    @Module({ imports: [Shared, { module: Shared }], providers: [Audit] })
    class Feature {}
    class RushPlaced extends OrderPlaced {}
    const { mediator } = await start({
      imports: [Shared, Feature],
      providers: [subscriber('Narrow')],
    });
    for (const event of [new OrderEvent(), new OrderPlaced(), new RushPlaced()])
      await mediator.publish(event);
    expect(log).toEqual(['OrderEvent', 'OrderPlaced', 'Narrow', 'RushPlaced', 'Narrow']);
  });

  it('applies the pipelines of a subclass that it first meets when published', async () => {
    class Mark {
      handle = (event: unknown, next: any) => (log.push('mark'), next(event));
    }
    @Pipeline(Mark)
    class Marked extends OrderPlaced {}
    const { mediator } = await start({ providers: [subscriber('A'), subscriber('B')] });
    await mediator.publish(new Marked());
    expect(log).toEqual(['mark', 'A', 'mark', 'B']);
  });

  it('stops at the first error, and runs that subscriber again next time', async () => {
    const work = jest.fn().mockImplementationOnce(boom);
    const { mediator } = await start({ providers: [subscriber('A', {}, work), subscriber('B')] });
    await expect(mediator.publish(new OrderPlaced())).rejects.toThrow('boom');
    expect(log).toEqual([]);
    await mediator.publish(new OrderPlaced());
    expect(log).toEqual(['A', 'B']);
  });

  it.each(['continue', 'parallel'] as const)(
    'runs all under %s, then tells who failed',
    async (strategy) => {
      const [A, B, C] = [subscriber('A', {}, boom), subscriber('B'), subscriber('C', {}, boom)];
      const { mediator } = await start({ providers: [A, B, C] });
      const error = await mediator
        .publish(new OrderPlaced(), { strategy })
        .catch((thrown) => thrown);
      expect(error).toBeInstanceOf(PublishError);
      expect(error).toBeInstanceOf(AggregateError);
      expect(error.message).toBe('Publishing OrderPlaced failed in A (boom), C (boom).');
      expect(error.errors).toHaveLength(2);
      expect([...error.failures.keys()]).toEqual([A, C]);
      expect([...error.results]).toEqual([[B, 'B']]);
    },
  );

  it('overlaps subscribers under parallel, and keeps the results in start order', async () => {
    const second = gate();
    const providers = [
      subscriber('A', {}, () => second.opened),
      subscriber('B', {}, () => second.open()),
    ];
    const { mediator } = await start({ providers });
    const results = await mediator.publish(new OrderPlaced(), { strategy: 'parallel' });
    expect([...results.values()]).toEqual(['A', 'B']);
  });

  it('starts no subscriber after an abort, and refuses an unknown strategy', async () => {
    const controller = new AbortController();
    const { mediator } = await start({
      providers: [subscriber('A', {}, () => controller.abort('stop')), subscriber('B')],
    });
    await expect(mediator.publish(new OrderPlaced(), controller)).rejects.toBe('stop');
    await expect(mediator.publish(new OrderPlaced(), { strategy: 'x' as never })).rejects.toThrow(
      "no strategy 'x'",
    );
    expect(log).toEqual(['A']);
  });

  it("sends a @SendOn command through the handler's pipelines, once", async () => {
    class Ship {
      constructor(readonly orderId: string) {}
    }
    class Mark {
      handle = (message: unknown, next: any, info: any) => (log.push(info.kind), next(message));
    }
    @CommandHandler(Ship)
    @SendOn(OrderPlaced, (event) => new Ship(event.id))
    @Pipeline(Mark)
    class ShipHandler {
      handle = (command: Ship) => `shipped ${command.orderId}`;
    }
    const { mediator } = await start({ providers: [ShipHandler] });
    expect([...(await mediator.publish(new OrderPlaced()))]).toEqual([[ShipHandler, 'shipped 7']]);
    expect(log).toEqual(['command']);
  });
});

describe('after-commit delivery', () => {
  const later = { delivery: 'after-commit' };

  it('is inline with no transaction', async () => {
    const { mediator } = await start({ providers: [subscriber('A', later)] });
    expect([...(await mediator.publish(new OrderPlaced())).values()]).toEqual(['A']);
  });

  it('waits for the outermost commit, and keeps the tenant of the publisher', async () => {
    const look = (context: MediatorContext) =>
      log.push(`${context.tenant?.id} ${context.inTransaction}`);
    const { mediator, context } = await start({ providers: [subscriber('A', later, look)] });
    await context.transact(async () => {
      await context.transact(() =>
        context.run({ tenant: { id: 't' } }, () => mediator.publish(new OrderPlaced())),
      );
      log.push('commit');
    });
    expect(log).toEqual(['commit', 't false', 'A']);
  });

  it.each(['after-commit', 'background'])(
    'drops %s work on rollback, of a savepoint too',
    async (delivery) => {
      const { app, mediator, context } = await start({
        providers: [subscriber('A', { delivery })],
      });
      const failing = () => context.transact(() => mediator.publish(new OrderPlaced()).then(boom));
      await expect(failing()).rejects.toThrow('boom');
      await context.transact(() => failing().catch(() => undefined));
      await app.close();
      expect(log).toEqual([]);
    },
  );

  it('reports a failure, and lets the commit and the others stand', async () => {
    const onError = jest.fn();
    const A = subscriber('A', later, boom);
    const { mediator, context } = await start({
      providers: [A, subscriber('B', later)],
      options: { onError },
    });
    const event = new OrderPlaced();
    await expect(context.transact(() => mediator.publish(event).then(() => 'done'))).resolves.toBe(
      'done',
    );
    expect(log).toEqual(['B']);
    expect(onError.mock.calls).toEqual([
      [new Error('boom'), { name: 'OrderPlaced', message: event, handler: A }],
    ]);
  });
});

describe('background delivery', () => {
  const background = { delivery: 'background' };

  it('is not awaited by publish, but is by shutdown', async () => {
    const work = gate();
    const { app, mediator } = await start({
      providers: [subscriber('A', background, () => work.opened)],
    });
    expect((await mediator.publish(new OrderPlaced())).size).toBe(0);
    const closed = app.close().then(() => log.push('closed'));
    setTimeout(work.open, 20);
    await closed;
    expect(log).toEqual(['A', 'closed']);
  });

  it('is aborted when shutdown reaches its limit', async () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
    const signal = gate<AbortSignal>();
    const forever = (context: MediatorContext) => new Promise(() => signal.open(context.signal!));
    const { app, mediator } = await start({
      providers: [subscriber('A', background, forever)],
      options: { shutdownTimeout: 10 },
    });
    await mediator.publish(new OrderPlaced());
    expect((await signal.opened).aborted).toBe(false);
    await app.close();
    expect((await signal.opened).aborted).toBe(true);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('after 10 ms: OrderPlaced')]]);
  });

  it('logs an error, even when onError itself throws', async () => {
    const error = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => {});
    const { app, mediator } = await start({
      providers: [subscriber('A', background, boom)],
      options: { onError: () => Promise.reject(new Error('also')) },
    });
    await mediator.publish(new OrderPlaced());
    await settle(app, { allowFailures: true });
    expect(error.mock.calls.map(([text]) => text)).toEqual([
      'onError failed: also',
      'OrderPlaced in A failed: boom',
    ]);
  });
});
