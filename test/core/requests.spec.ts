import { jest } from '@jest/globals';
import { forwardRef, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import * as cqrs from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import {
  Command,
  CommandHandler,
  HandlerNotFoundError,
  InternalHandler,
  Mediator,
  MediatorContext,
  MediatorModule,
  MessageName,
  Notification,
  Pipeline,
  Query,
  QueryHandler,
  StreamQuery,
} from 'nestjs-mediator';
import { compile, gate, start, until } from './app.js';

class CreateOrder extends Command<string> {
  constructor(readonly sku: string) {
    super();
  }
}

@CommandHandler(CreateOrder)
class CreateOrderHandler {
  handle({ sku }: CreateOrder) {
    return `created ${sku}`;
  }
}

const book = new CreateOrder('book');

describe('send', () => {
  it('gives a promise for a sync handler, and a rejection for a sync throw, every time', async () => {
    class Fail {}
    @CommandHandler(Fail)
    class FailHandler {
      handle() {
        throw new RangeError('no');
      }
    }
    const { mediator } = await start({ providers: [CreateOrderHandler, FailHandler] });
    for (let round = 0; round < 2; round++) {
      await expect(mediator.send(book)).resolves.toBe('created book');
      await expect(mediator.send(new Fail())).rejects.toThrow(RangeError);
    }
  });

  it.each(['Same', ''])('keeps two classes named %j apart', async (name) => {
    const pairs = [1, 2].map((result) => {
      const message = Object.defineProperty(class {}, 'name', { value: name });
      @QueryHandler(message)
      class a {
        handle = () => result;
      }
      return { message, handler: a };
    });
    const { mediator } = await start({ providers: pairs.map(({ handler }) => handler) });
    expect(await Promise.all(pairs.map(({ message }) => mediator.send(new message())))).toEqual([
      1, 2,
    ]);
  });

  it("does not give a child command to its parent's handler", async () => {
    class RushOrder extends CreateOrder {}
    const { mediator } = await start({ providers: [CreateOrderHandler] });
    await mediator.send(book);
    await expect(mediator.send(new RushOrder('book'))).rejects.toThrow(
      /parent CreateOrder.*exact class/,
    );
  });

  it('suggests near names', async () => {
    class CreateOrders {}
    const { mediator } = await start({ providers: [CreateOrderHandler] });
    const error = await mediator.send(new CreateOrders()).catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(HandlerNotFoundError);
    expect(error).toMatchObject({ code: 'HANDLER_NOT_FOUND', suggestions: ['CreateOrder'] });
    expect(error).toMatchObject({
      messageClass: CreateOrders,
      message: expect.stringContaining('`nest g -c nestjs-mediator command create-orders`'),
    });
  });

  it.each([
    [null, 'got null'],
    [undefined, 'got undefined'],
    [{}, 'a plain object'],
    [Object.create(null), 'a plain object'],
    [CreateOrder, 'the class CreateOrder itself. Pass new CreateOrder'],
    ['orders.create', 'sendToChannel'],
    [7, 'a number'],
    [[book], 'an array'],
    [Promise.resolve(book), 'Await it'],
  ])('rejects %p and says why', async (message, cause) => {
    const { mediator } = await start({ providers: [CreateOrderHandler] });
    const expected = { code: 'INVALID_MESSAGE', message: expect.stringContaining(cause) };
    await expect(mediator.send(message)).rejects.toMatchObject(expected);
    await expect(mediator.publish(message)).rejects.toMatchObject(expected);
  });

  it('serves several classes from one handler', async () => {
    class A {}
    class B {}
    @CommandHandler([A, B])
    class Both {
      handle(message: A | B) {
        return message.constructor.name;
      }
    }
    const { mediator } = await start({ providers: [Both] });
    expect([await mediator.send(new A()), await mediator.send(new B())]).toEqual(['A', 'B']);
  });

  it.each([0, 500])(
    'lets a spy on the instance see calls, beside %i other handlers',
    async (length) => {
      @CommandHandler(Array.from({ length: length + 1 }, () => class {}))
      class Others {
        handle() {}
      }
      const { app, mediator } = await start({ providers: [CreateOrderHandler, Others] });
      await mediator.send(book);
      jest.spyOn(app.get(CreateOrderHandler), 'handle').mockReturnValue('spied');
      expect(await mediator.send(book)).toBe('spied');
    },
  );

  it('hands a signal to the handler, and does not start on an aborted one', async () => {
    class Ask {}
    @QueryHandler(Ask)
    class AskHandler {
      constructor(private readonly context: MediatorContext) {}
      handle() {
        return this.context.signal;
      }
    }
    const { mediator, context } = await start({ providers: [AskHandler] });
    const { signal } = new AbortController();
    expect(await mediator.send(new Ask(), { signal })).toBe(signal);
    expect(await mediator.send(new Ask())).toBeUndefined();
    await expect(mediator.send(new Ask(), { signal: AbortSignal.abort('gone') })).rejects.toBe(
      'gone',
    );

    const outer = new AbortController();
    const both = await context.run({ signal: outer.signal }, () =>
      mediator.send(new Ask(), { signal }),
    );
    outer.abort();
    expect(both).toMatchObject({ aborted: true });
  });
});

describe('discovery', () => {
  it('works in a testing module that was only compiled', async () => {
    const { mediator } = await compile({ providers: [CreateOrderHandler] });
    expect(await mediator.send(book)).toBe('created book');
  });

  it('works from onModuleInit, even of a global module that comes first', async () => {
    let result;
    @Module({})
    class Early {
      constructor(private readonly mediator: Mediator) {}
      async onModuleInit() {
        result = await this.mediator.send(book);
      }
    }
    const app = await Test.createTestingModule({
      imports: [{ module: Early, global: true }, MediatorModule],
      providers: [CreateOrderHandler],
    }).compile();
    await app.init();
    expect(result).toBe('created book');
  });

  it('explains a dispatch from a factory, and still starts', async () => {
    const early = {
      provide: 'early',
      inject: [Mediator],
      useFactory: (mediator: Mediator) =>
        mediator.send(book).catch((error: Error) => error.message),
    };
    const { app, mediator } = await start({ providers: [early, CreateOrderHandler] });
    expect(app.get('early')).toContain('onModuleInit');
    expect(await mediator.send(book)).toBe('created book');
  });

  it.each([
    ['useClass', [{ provide: 'x', useClass: CreateOrderHandler }]],
    ['useValue', [{ provide: 'x', useValue: new CreateOrderHandler() }]],
    ['useFactory', [{ provide: 'x', useFactory: async () => new CreateOrderHandler() }]],
    ['useExisting', [{ provide: 'x', useExisting: CreateOrderHandler }, CreateOrderHandler]],
    [
      'a request-scoped factory',
      [
        {
          provide: CreateOrderHandler,
          scope: Scope.REQUEST,
          useFactory: () => new CreateOrderHandler(),
        },
      ],
    ],
    ['a transient class', [{ provide: 'x', scope: Scope.TRANSIENT, useClass: CreateOrderHandler }]],
  ])('finds a handler given by %s', async (_, providers) => {
    const others = [null, 0, 'text', Object.create(null)].map((useValue, n) => ({
      provide: `v${n}`,
      useValue,
    }));
    const { mediator } = await start({ providers: [...providers, ...others] });
    expect(await mediator.send(book)).toBe('created book');
  });

  it('finds handlers in a circle of forward references', async () => {
    @Injectable()
    class Orders {
      constructor(@Inject(forwardRef(() => Circular)) readonly handler: unknown) {}
    }
    @CommandHandler(CreateOrder)
    class Circular {
      constructor(@Inject(forwardRef(() => Orders)) readonly orders: unknown) {}
      handle() {
        return String(this.orders instanceof Orders);
      }
    }
    const { mediator } = await start({ providers: [Orders, Circular] });
    expect(await mediator.send(book)).toBe('true');
  });

  it.each([
    ['useValue', { handle: () => 'mock' }],
    [
      'useClass',
      class {
        handle = () => 'mock';
      },
    ],
  ] as const)('follows a test override by %s', async (method, mock) => {
    const app = await Test.createTestingModule({
      imports: [MediatorModule],
      providers: [CreateOrderHandler],
    })
      .overrideProvider(CreateOrderHandler)
      [method](mock)
      .compile();
    expect(await app.get(Mediator).send(book)).toBe('mock');
  });

  it('takes handlerMappings for a class that cannot be decorated', async () => {
    class Count extends Query<number> {}
    class Vendor {
      handle = () => 3;
    }
    const { mediator } = await start({
      providers: [Vendor],
      options: {
        handlerMappings: [
          [Count, Vendor],
          ['count', Vendor],
        ],
      },
    });
    expect([await mediator.send(new Count()), await mediator.sendToChannel('count')]).toEqual([
      3, 3,
    ]);
    expect((await mediator.describe()).handlers[0]).toMatchObject({
      kind: 'query',
      handler: 'Vendor',
    });
  });

  it("reaches @nestjs/cqrs's own handlers", async () => {
    @cqrs.CommandHandler(CreateOrder)
    class Legacy {
      async execute({ sku }: CreateOrder) {
        return `legacy ${sku}`;
      }
    }
    const { mediator } = await start({ providers: [Legacy] });
    expect(await mediator.send(book)).toBe('legacy book');
  });

  it('gives one mediator for any mix of imports', async () => {
    const seen: Mediator[] = [];
    const feature = (imported: any) => {
      @Module({ imports: [imported] })
      class Feature {
        constructor(mediator: Mediator) {
          seen.push(mediator);
        }
      }
      return Feature;
    };
    class Shout {
      handle = async (message: unknown, next: any) => (await next(message)).toUpperCase();
    }
    const configured = MediatorModule.forRootAsync({
      useFactory: async () => ({ pipelines: { global: [Shout] } }),
    });
    const { mediator } = await start({
      imports: [MediatorModule, MediatorModule.forRoot(), configured].map(feature),
      providers: [CreateOrderHandler],
    });
    expect(seen.map((each) => each === mediator)).toEqual([true, true, true]);
    expect(await mediator.send(book)).toBe('CREATED BOOK');
  });

  it('shares nothing between two apps', async () => {
    const first = await start({ providers: [CreateOrderHandler] });
    const second = await start({});
    await first.mediator.send(book);
    await expect(second.mediator.send(book)).rejects.toThrow(HandlerNotFoundError);
    expect(first.context.run({ tenant: { id: 'a' } }, () => second.context.tenant)).toBeUndefined();
  });

  it('adds the handlers and subscribers of a lazily loaded module and its imports', async () => {
    class Placed {}
    @Notification(Placed)
    class Listener {
      handle() {}
    }
    @Module({ providers: [Listener] })
    class Inner {}
    @Module({ imports: [Inner, MediatorModule], providers: [CreateOrderHandler] })
    class Lazy {}
    const { app, mediator } = await start({});
    await expect(mediator.send(book)).rejects.toThrow(HandlerNotFoundError);
    expect((await mediator.publish(new Placed())).size).toBe(0);

    const load = () => app.get(LazyModuleLoader).load(() => Lazy, { logger: false });
    await Promise.all([load(), load()]);
    expect(await mediator.send(book)).toBe('created book');
    expect([...(await mediator.publish(new Placed())).keys()]).toEqual([Listener]);
  });

  it('refuses a faulty lazy module, and keeps the plan it had', async () => {
    @CommandHandler(CreateOrder)
    class Rival {
      handle = () => 'rival';
    }
    @Module({ providers: [Rival] })
    class Faulty {}
    @Module({})
    class Sound {}
    const { app, mediator } = await start({ providers: [CreateOrderHandler] });
    const load = (module: any) => app.get(LazyModuleLoader).load(() => module, { logger: false });
    await expect(load(Faulty)).rejects.toThrow('two handlers');
    await expect(load(Faulty)).rejects.toThrow('two handlers');
    await load(Sound);
    expect(await mediator.send(book)).toBe('created book');
  });
});

describe('channels', () => {
  @MessageName('orders.cancel')
  class CancelOrder {
    constructor(readonly id: string) {}
  }
  @CommandHandler(CancelOrder)
  class CancelOrderHandler {
    handle(command: CancelOrder) {
      return command;
    }
  }

  it('builds a named message from plain data', async () => {
    const { mediator } = await start({ providers: [CancelOrderHandler] });
    expect(await mediator.sendToChannel('orders.cancel', { id: '7' })).toStrictEqual(
      new CancelOrder('7'),
    );
    await expect(mediator.sendToChannel('order.cancel')).rejects.toThrow(
      'Did you mean orders.cancel?',
    );
  });

  it('does not pass a name on to subclasses', async () => {
    class CancelAll extends CancelOrder {}
    @CommandHandler(CancelAll)
    class CancelAllHandler {
      handle() {}
    }
    const { mediator } = await start({ providers: [CancelOrderHandler, CancelAllHandler] });
    const { handlers } = await mediator.describe();
    expect(handlers.map(({ channel }) => channel)).toEqual(['orders.cancel', null]);
  });

  it('gives a handler of a name its payload as it is, and the class of that name too', async () => {
    @CommandHandler('orders.cancel')
    class ByName {
      handle(payload: unknown) {
        return payload;
      }
    }
    const { mediator } = await start({ providers: [ByName] });
    expect(await mediator.sendToChannel('orders.cancel', 7)).toBe(7);
    expect(await mediator.send(new CancelOrder('7'))).toStrictEqual(new CancelOrder('7'));
  });

  it('passes a result through internal handlers, inside the pipelines', async () => {
    class Wrap {
      handle = async (message: unknown, next: any) => `(${await next(message)})`;
    }
    @CommandHandler(CreateOrder, { outputChannel: 'a' })
    @Pipeline(Wrap)
    class Main {
      handle = () => 1;
    }
    @InternalHandler('a', { outputChannel: 'b', scope: Scope.REQUEST })
    class A {
      handle = (value: number) => value + 1;
    }
    @InternalHandler('b')
    class B {
      handle = async (value: number) => value * 10;
    }
    const { mediator } = await start({ providers: [B, Main, A] });
    expect(await mediator.send(book)).toBe('(20)');
    await expect(mediator.sendToChannel('a', 1)).rejects.toThrow('internal handler');
  });
});

describe('pipe', () => {
  it('passes a value through listed and unlisted steps, keeping it over undefined', async () => {
    class Trim {
      handle = (text: string) => text.trim();
    }
    class Look {
      handle() {}
    }
    @Injectable({ scope: Scope.REQUEST })
    class Length {
      handle = async (text: string) => text.length;
    }
    const { mediator } = await compile({ providers: [Trim] });
    expect(await mediator.pipe(' ab ', [Trim, Look, Length])).toBe(2);
    expect(await mediator.pipe('  ', [Trim, Length])).toBe(0);
    await expect(mediator.pipe(1, [class Empty {} as never])).rejects.toThrow('Empty is a step');
  });
});

describe('stream', () => {
  class Rows extends StreamQuery<string | undefined> {
    constructor(readonly pause?: Promise<void>) {
      super();
    }
  }
  const setUp = async () => {
    const log: string[] = [];
    class Opening {
      async handle(message: unknown, next: any) {
        log.push('opening');
        return next(message).finally(() => log.push('opened'));
      }
    }
    @QueryHandler(Rows)
    @Pipeline(Opening)
    class RowsHandler {
      constructor(private readonly context: MediatorContext) {}
      async *handle({ pause }: Rows) {
        try {
          yield this.context.tenant?.id;
          await pause;
          yield this.context.tenant?.id;
        } finally {
          log.push('closed');
        }
      }
    }
    return { log, ...(await start({ providers: [RowsHandler, CreateOrderHandler] })) };
  };

  it("keeps the opener's context while another reads", async () => {
    const { mediator, context, log } = await setUp();
    const rows = context.run({ tenant: { id: 'a' } }, () => mediator.stream(new Rows()));
    const read = await context.run({ tenant: { id: 'b' } }, () => Array.fromAsync(rows));
    expect(read).toEqual(['a', 'a']);
    expect(log).toEqual(['opening', 'opened', 'closed']);
  });

  it('closes the generator on break', async () => {
    const { mediator, log } = await setUp();
    for await (const _ of mediator.stream(new Rows())) break;
    expect(log.at(-1)).toBe('closed');
  });

  it('closes an idle generator on abort', async () => {
    const { mediator, log } = await setUp();
    const controller = new AbortController();
    const rows = mediator.stream(new Rows(), controller)[Symbol.asyncIterator]();
    await rows.next();
    controller.abort('stop');
    await until(() => log.includes('closed'));
    await expect(rows.next()).rejects.toBe('stop');
  });

  it('rejects a waiting read at once on abort', async () => {
    const { mediator, log } = await setUp();
    const controller = new AbortController();
    const pause = gate();
    const rows = mediator.stream(new Rows(pause.opened), controller)[Symbol.asyncIterator]();
    await rows.next();
    const waiting = rows.next();
    controller.abort('stop');
    await expect(waiting).rejects.toBe('stop');
    pause.open();
    await until(() => log.includes('closed'));
  });

  it('refuses a message that is no stream query', async () => {
    const { mediator } = await setUp();
    await expect(Array.fromAsync(mediator.stream(book as never))).rejects.toThrow(
      'not a StreamQuery',
    );
  });
});
