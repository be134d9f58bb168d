// The consumer suite also runs this folder on Nest 11, so it uses only the test runner's globals.
import { Injectable } from '@nestjs/common';
import {
  AsyncContext,
  CommandBus,
  CommandHandler,
  CommandHandlerNotFoundException,
  CqrsModule,
  EventBus,
  QueryBus,
  QueryHandlerNotFoundException,
  UnhandledExceptionBus,
} from '@nestjs/cqrs';
import { Test } from '@nestjs/testing';
import * as mediator from 'nestjs-mediator';
import { CqrsBridgeModule } from 'nestjs-mediator/cqrs';
import { firstValueFrom } from 'rxjs';
import {
  AddToBasket,
  Basket,
  Broker,
  CountLines,
  ItemAdded,
  Journal,
  OrderPlaced,
  PlaceOrder,
  PlaceOrderHandler,
  PlaceRushOrder,
  ReadBasket,
  ShipOrder,
  ShopperContext,
  shopProviders,
} from './shop.js';

@Injectable()
class Witness {
  readonly seen: string[] = [];

  handle(message: unknown, next: mediator.Next, info: mediator.PipelineInfo) {
    this.seen.push(`${info.kind} ${info.name}`);
    return next(message);
  }
}

const running: { close(): Promise<void> }[] = [];
afterEach(async () => {
  for (const app of running.splice(0)) await app.close();
});

async function start(imports: any[], providers: any[] = [], broker?: Broker) {
  const app = await Test.createTestingModule({
    imports: [CqrsModule.forRoot({ eventPublisher: broker }), ...imports],
    providers: [...shopProviders, Witness, ...providers],
  }).compile();
  app.useLogger(false);
  running.push(await app.init());
  const events = app.get(EventBus);
  broker?.bridgeEventsTo(events.subject$);
  return {
    app,
    events,
    commands: app.get(CommandBus),
    queries: app.get(QueryBus),
    unhandled: app.get(UnhandledExceptionBus),
    journal: app.get(Journal),
    seen: app.get(Witness).seen,
  };
}

const bridge = (request: any[] = [Witness]) => [
  mediator.MediatorModule.forRoot({ pipelines: { request } }),
  CqrsBridgeModule,
];

/** Nothing here does I/O, so all that was set off has run by the next turn of the event loop. */
const idle = () => new Promise((resolve) => setImmediate(resolve));

describe.each([
  ['without the bridge', false],
  ['with the bridge', true],
])('an app on @nestjs/cqrs, %s', (_name, bridged) => {
  const shop = (broker?: Broker) => start(bridged ? bridge() : [], [], broker);
  const ifBridged = (...seen: string[]) => (bridged ? seen : []);

  it('runs a command, its aggregate, the event handler and the saga, once each', async () => {
    const { commands, queries, journal, seen } = await shop();
    expect(await commands.execute(new PlaceOrder('book'))).toBe('order for book');
    await idle();
    expect(journal.lines).toEqual(['place book', 'invoice book', 'ship book']);
    expect(await queries.execute(new CountLines())).toBe(3);
    expect(seen).toEqual(ifBridged('command PlaceOrder', 'command ShipOrder', 'query CountLines'));
  });

  it('starts the handler before execute returns', async () => {
    const { commands, journal } = await shop();
    const result = commands.execute(new PlaceOrder('book'));
    expect(journal.lines[0]).toBe('place book');
    await result;
  });

  it("rejects with the handler's own error", async () => {
    const { commands } = await shop();
    await expect(commands.execute(new PlaceOrder('sold-out'))).rejects.toBeInstanceOf(RangeError);
  });

  it('throws at once for an unknown command, and rejects for an unknown query', async () => {
    const { commands, queries, seen } = await shop();
    class Unknown {}
    expect(() => commands.execute(new Unknown())).toThrow(CommandHandlerNotFoundException);
    expect(() => commands.execute({})).toThrow(CommandHandlerNotFoundException);
    expect(() => commands.execute(new CountLines())).toThrow(CommandHandlerNotFoundException);
    for (const query of [new Unknown(), new PlaceOrder('book')]) {
      await expect(queries.execute(query)).rejects.toBeInstanceOf(QueryHandlerNotFoundException);
    }
    expect(seen).toEqual([]);
  });

  it("gives a child command to its parent's handler", async () => {
    const { commands, journal, seen } = await shop();
    const result = commands.execute(new PlaceRushOrder('ink'));
    expect(journal.lines[0]).toBe('place ink');
    expect(await result).toBe('order for ink');
    expect(seen).toEqual(ifBridged('command PlaceRushOrder', 'command ShipOrder'));
  });

  it('reaches handlers that were registered by hand, also in place of a provider', async () => {
    const { commands, seen } = await shop();
    class Restock {}
    @CommandHandler(Restock)
    class RestockHandler {
      async execute() {
        return 'restocked';
      }
    }
    @CommandHandler(ShipOrder)
    class Courier {
      async execute() {
        return 'by courier';
      }
    }
    commands.register(
      [RestockHandler, Courier].map((metatype): any => ({
        metatype,
        instance: new metatype(),
        isDependencyTreeStatic: () => true,
      })),
    );
    expect(await commands.execute(new Restock())).toBe('restocked');
    expect(await commands.execute(new ShipOrder('book'))).toBe('by courier');
    expect(seen).toEqual(ifBridged('command Restock', 'command ShipOrder'));
  });

  it('calls a handler method that was replaced after start-up', async () => {
    const { app, commands } = await shop();
    app.get(PlaceOrderHandler).execute = async () => 'spied';
    expect(await commands.execute(new PlaceOrder('book'))).toBe('spied');
  });

  it("sends the errors of event handlers and sagas' commands to UnhandledExceptionBus", async () => {
    const { commands, unhandled } = await shop();
    const reports: unknown[] = [];
    unhandled.subscribe(({ cause, exception }) => reports.push([cause, exception.message]));
    for (const sku of ['gift', 'piano', 'gift']) {
      expect(await commands.execute(new PlaceOrder(sku))).toBe(`order for ${sku}`);
      await idle();
    }
    expect(reports).toStrictEqual([
      [new OrderPlaced('gift'), 'no price'],
      [new ShipOrder('piano'), 'too heavy'],
      [new OrderPlaced('gift'), 'no price'],
    ]);
  });

  it('keeps one AsyncContext through a command, an event, a saga and a query', async () => {
    const { commands, queries, journal, seen } = await shop();
    const [ann, bob] = [new ShopperContext('ann'), new ShopperContext('bob')];
    const attached = new AddToBasket('pen');
    bob.attachTo(attached);
    const contexts = await Promise.all([
      commands.execute(new AddToBasket('book'), ann),
      commands.execute(attached),
    ]);
    await idle();
    expect(contexts[0]).toBe(ann);
    expect(contexts[1]).toBe(bob);
    expect([...journal.lines].sort()).toEqual([
      'badge for ann',
      'badge for bob',
      'sample for ann',
      'sample for bob',
    ]);
    expect(await queries.execute(new ReadBasket(), ann)).toEqual(['book', 'sample']);
    expect(await queries.execute(new ReadBasket(), bob)).toEqual(['pen', 'sample']);
    expect(seen).toHaveLength(bridged ? 6 : 0);
  });

  it('makes an AsyncContext for a scoped handler that is given none', async () => {
    const { commands, queries } = await shop();
    const command = new AddToBasket('book');
    const context = await commands.execute(command);
    expect(context).toBeInstanceOf(AsyncContext);
    expect(AsyncContext.of(command)).toBe(context);
    expect(await queries.execute(new ReadBasket())).toEqual([]);
  });

  it('shows each message once to the subscribers of its bus', async () => {
    const { commands, queries, events } = await shop();
    const heard: string[] = [];
    for (const [name, bus] of Object.entries<any>({ commands, queries, events })) {
      bus.subscribe((message: object) => heard.push(`${name} ${message.constructor.name}`));
    }
    await commands.execute(new PlaceOrder('book'));
    await queries.execute(new CountLines());
    events.publishAll([{ plain: true }, 'text']);
    await idle();
    expect(heard).toEqual([
      'commands PlaceOrder',
      'commands ShipOrder',
      'events OrderPlaced',
      'queries CountLines',
      'events Object',
      'events String',
    ]);
  });

  it('leaves delivery to a custom publisher', async () => {
    const broker = new Broker();
    const { commands, journal } = await shop(broker);
    await commands.execute(new PlaceOrder('book'));
    await idle();
    expect(journal.lines).toEqual(['place book']);
    broker.deliver();
    await idle();
    expect(journal.lines).toEqual(['place book', 'invoice book', 'ship book']);
    expect(broker.sent).toEqual(['{"sku":"book"}']);
  });
});

describe('what the bridge adds', () => {
  @mediator.Notification(OrderPlaced)
  class Loyalty {
    constructor(private readonly journal: Journal) {}

    handle({ sku }: OrderPlaced) {
      if (sku === 'coupon') throw new Error('no points');
      this.journal.write(`points ${sku}`);
    }
  }

  class CancelOrder {}
  @mediator.CommandHandler(CancelOrder)
  class CancelOrderHandler {
    constructor(private readonly basket: Basket) {}

    handle() {
      return `cancelled ${this.basket.items.join()} for ${this.basket.context?.shopper}`;
    }
  }

  class OpeningHours {}
  @mediator.QueryHandler(OpeningHours)
  class OpeningHoursHandler {
    handle() {
      return '9 to 5';
    }
  }

  it('lets the buses reach mediator handlers, in the AsyncContext that is passed', async () => {
    const { commands, queries, seen } = await start(bridge(), [
      CancelOrderHandler,
      OpeningHoursHandler,
    ]);
    const ann = new ShopperContext('ann');
    await commands.execute(new AddToBasket('book'), ann);
    await idle();
    const heard = firstValueFrom(commands);
    expect(await commands.execute(new CancelOrder(), ann)).toBe('cancelled book,sample for ann');
    expect(await heard).toBeInstanceOf(CancelOrder);
    expect(await queries.execute(new OpeningHours())).toBe('9 to 5');
    expect(seen.slice(2)).toEqual(['command CancelOrder', 'query OpeningHours']);
  });

  it('lets send reach a handler of @nestjs/cqrs, with the pipelines once', async () => {
    const { app, seen } = await start(bridge());
    expect(await app.get(mediator.Mediator).send(new CountLines())).toBe(0);
    expect(seen).toEqual(['query CountLines']);
  });

  it("resolves a scoped pipeline in the handler's AsyncContext", async () => {
    @Injectable()
    class Wrapping {
      constructor(private readonly basket: Basket) {}

      handle(message: unknown, next: mediator.Next) {
        this.basket.items.push(`bag of ${this.basket.context.shopper}`);
        return next(message);
      }
    }
    const { queries } = await start(bridge([Wrapping]), [Wrapping]);
    const ann = new ShopperContext('ann');
    expect(await queries.execute(new ReadBasket(), ann)).toEqual(['bag of ann']);
    expect(await queries.execute(new ReadBasket())).toEqual(['bag of undefined']);
  });

  it("checks a child command's own rules before its parent's handler runs", async () => {
    @mediator.RequirePermission('bulk')
    class PlaceBulkOrder extends PlaceOrder {}
    const { app, commands, journal } = await start(bridge());
    const placeAs = (...permissions: string[]) =>
      app
        .get(mediator.MediatorContext)
        .run({ principal: { id: 'ann', permissions } }, () =>
          commands.execute(new PlaceBulkOrder('ink')),
        );
    await expect(placeAs('retail')).rejects.toMatchObject({ code: 'FORBIDDEN' });
    expect(journal.lines).toEqual([]);
    expect(await placeAs('bulk')).toBe('order for ink');
  });

  it('delivers an event once to each side, whichever side publishes it', async () => {
    const { app, commands, journal } = await start(bridge(), [Loyalty]);
    await commands.execute(new PlaceOrder('book'));
    await idle();
    expect(journal.lines.splice(0)).toEqual([
      'place book',
      'invoice book',
      'ship book',
      'points book',
    ]);

    const event = new OrderPlaced('pen');
    for (let round = 0; round < 2; round++) {
      const results = await app.get(mediator.Mediator).publish(event);
      await idle();
      expect([...results.keys()]).toEqual([Loyalty]);
      expect(journal.lines.splice(0)).toEqual(['invoice pen', 'ship pen', 'points pen']);
    }
  });

  it("does not run a subscriber again for a broker's copy, but does for a stranger's", async () => {
    const broker = new Broker();
    const { app, journal } = await start(bridge(), [Loyalty], broker);
    await app.get(mediator.Mediator).publish(new OrderPlaced('pen'));
    expect(journal.lines.splice(0)).toEqual(['points pen']);
    broker.deliver();
    await idle();
    expect(journal.lines.splice(0)).toEqual(['invoice pen', 'ship pen']);

    broker.receive('{"sku":"pen"}');
    await idle();
    expect(journal.lines).toEqual(['invoice pen', 'ship pen', 'points pen']);
    expect(broker.sent).toEqual(['{"sku":"pen"}']);
  });

  it("resolves a scoped subscriber in the event's AsyncContext", async () => {
    @mediator.Notification(ItemAdded)
    class Suggestions {
      constructor(
        private readonly basket: Basket,
        private readonly journal: Journal,
      ) {}

      handle() {
        this.journal.write(`${this.basket.context.shopper} took ${this.basket.items[0]}`);
      }
    }
    const { commands, journal } = await start(bridge(), [Suggestions]);
    await commands.execute(new AddToBasket('book'), new ShopperContext('ann'));
    await idle();
    expect(journal.lines).toContain('ann took book');
  });

  it("gives a subscriber's error to whoever published: the caller, or UnhandledExceptionBus", async () => {
    const { app, events, unhandled } = await start(bridge(), [Loyalty]);
    const reports: unknown[] = [];
    unhandled.subscribe(({ cause, exception }) => reports.push([cause, exception.message]));
    const event = new OrderPlaced('coupon');
    await expect(app.get(mediator.Mediator).publish(event)).rejects.toThrow('no points');
    events.publish(event);
    await idle();
    expect(reports).toEqual([[event, 'no points']]);
  });
});
