import { Test } from '@nestjs/testing';
import {
  Command,
  CommandHandler,
  Mediator,
  MediatorModule,
  MessageName,
  Notification,
  Query,
  QueryHandler,
  SendOn,
  StreamQuery,
} from 'nestjs-mediator';
import 'nestjs-mediator/jest';
import { MediatorFake } from 'nestjs-mediator/testing';

@MessageName('orders.create')
class CreateOrder extends Command<string> {
  constructor(
    readonly sku: string,
    readonly details: object = {},
  ) {
    super();
  }
}
class GetPrice extends Query<number> {
  constructor(readonly sku: string) {
    super();
  }
}
class Rows extends StreamQuery<number> {}
class Other {}

let fake: MediatorFake;
beforeEach(() => void (fake = new MediatorFake()));

describe.each([
  ['Sent', 'send', 'sent'],
  ['Published', 'publish', 'published'],
  ['Enqueued', 'enqueue', 'enqueued'],
] as const)('the %s assertions', (kind, method, list) => {
  const record = async () => {
    await fake[method](new CreateOrder('book', { gift: true, at: new Date(0), tags: ['a'] }));
    await fake[method](new CreateOrder('pen'));
  };

  it('pass on what was recorded', async () => {
    fake[`assertNothing${kind}`]();
    await record();
    fake[`assert${kind}`](CreateOrder, {
      details: { at: new Date(0), tags: [expect.any(String)] },
    });
    fake[`assert${kind}`]('orders.create', (order: any) => order.sku === 'pen');
    fake[`assert${kind}Times`](CreateOrder, 2);
    fake[`assert${kind}Times`](CreateOrder, 1, { sku: 'pen' });
    fake[`assertNot${kind}`](Other);
    expect(fake)[`toHave${kind}`](CreateOrder, { sku: 'pen' });
    expect(fake).not[`toHave${kind}`](CreateOrder, { sku: 'ink' });
    expect(fake[list](CreateOrder).map(({ sku }) => sku)).toEqual(['book', 'pen']);
    fake.reset();
    expect(fake[list]()).toEqual([]);
  });

  it('each fail, with what was recorded', async () => {
    expect(() => fake[`assert${kind}`](CreateOrder)).toThrow(`Nothing was ${list}.`);
    await record();
    const failures = [
      () => fake[`assert${kind}`](Other),
      () => fake[`assert${kind}`]('orders.cancel'),
      () => fake[`assert${kind}`](CreateOrder, () => false),
      () => fake[`assert${kind}`](CreateOrder, { details: { at: new Date(1) } }),
      () => fake[`assert${kind}`](CreateOrder, { details: { tags: [] } }),
      () => fake[`assert${kind}Times`](CreateOrder, 1),
      () => fake[`assert${kind}Times`](CreateOrder, 3),
      () => fake[`assertNot${kind}`](CreateOrder, { sku: 'pen' }),
      () => fake[`assertNothing${kind}`](),
      () => expect(fake)[`toHave${kind}`](Other),
      () => expect(fake).not[`toHave${kind}`](CreateOrder),
    ];
    for (const failure of failures) expect(failure).toThrow("2. CreateOrder { sku: 'pen'");
  });

  it('point at the nearest miss', async () => {
    await record();
    expect(() =>
      fake[`assert${kind}`](CreateOrder, { sku: 'pens', details: { gift: undefined } }),
    ).toThrow("Nearest miss: 2, where sku is 'pen', not 'pens'.");
  });
});

describe('matching', () => {
  it('checks an order, with other messages between', async () => {
    for (const message of [new CreateOrder('a'), new CreateOrder('b'), new Other()])
      await fake.send(message);
    fake.assertSentInOrder('orders.create', Other);
    expect(() => fake.assertSentInOrder(Other, CreateOrder)).toThrow(
      'CreateOrder was not sent after Other',
    );
  });

  it('takes a request by its exact class, and an event by its base too', async () => {
    class Child extends Other {}
    await fake.send(new Child());
    await fake.publish(new Child());
    fake.assertNotSent(Other);
    expect(fake).toHavePublished(Other);
  });

  it('takes a channel send for its class, and counts a background send', async () => {
    await fake.sendToChannel('orders.create', { sku: 'book' });
    fake.sendInBackground(new Other());
    expect(fake).toHaveSent(CreateOrder, { sku: 'book' });
    expect(fake).toHaveSent(Other);
  });

  it('refuses an instance in place of a class, and a matcher on anything but a fake', () => {
    expect(() => fake.assertNotSent(new Other() as never)).toThrow('needs a message class');
    expect(() => expect({}).not.toHaveSent(Other)).toThrow('needs a MediatorFake');
  });
});

describe('stubs', () => {
  it('answer, the latest match first', async () => {
    fake.when(GetPrice).returns(1);
    fake.when(GetPrice, { sku: 'gone' }).throws(new RangeError('gone'));
    fake.when(GetPrice, ({ sku }) => sku.startsWith('x')).calls(({ sku }) => sku.length);
    fake.when('orders.create').returns('id');
    fake.when(Rows).returns([1, 2]);
    fake.when(Other).throws(new Error('subscriber'));
    expect(await fake.send(new GetPrice('book'))).toBe(1);
    expect(await fake.send(new GetPrice('xyz'))).toBe(3);
    await expect(fake.send(new GetPrice('gone'))).rejects.toThrow(RangeError);
    expect(await fake.send(new CreateOrder('book'))).toBe('id');
    expect(await Array.fromAsync(fake.stream(new Rows()))).toEqual([1, 2]);
    await expect(fake.publish(new Other())).rejects.toThrow('subscriber');
  });

  it('are needed for a query, and for a command only when strict', async () => {
    expect(await fake.send(new CreateOrder('book'))).toBeUndefined();
    await expect(fake.send(new GetPrice('book'))).rejects.toThrow('fake.when(GetPrice).returns(');
    await expect(Array.fromAsync(fake.stream(new Rows()))).rejects.toThrow('fake.when(Rows)');
    fake.when(GetPrice, { sku: 'pen' }).returns(1);
    await expect(fake.send(new GetPrice('book'))).rejects.toThrow("no stub's matcher fits");
    const strict = new MediatorFake({ strict: true });
    await expect(strict.send(new CreateOrder('book'))).rejects.toThrow('fake.when(CreateOrder)');
  });

  it('do not hide what the real mediator refuses', async () => {
    await expect(fake.send({})).rejects.toThrow('a plain object');
    await expect(fake.enqueue(new Other())).rejects.toThrow('@MessageName');
    await expect(fake.enqueue(new CreateOrder('a', { run() {} }))).rejects.toMatchObject({
      code: 'UNSTORABLE_PAYLOAD',
    });
    fake.assertNothingEnqueued();
  });
});

it('asserts on the queue and delay of jobs, chains and batches', async () => {
  await fake.enqueue(new CreateOrder('a'), { queue: 'mail', delay: 500 });
  await fake.enqueueChain([new CreateOrder('b')], { queue: 'slow' });
  // oxlint-disable-next-line unicorn/no-thenable
  await fake.enqueueBatch([new CreateOrder('c')], { then: new CreateOrder('d') });
  expect(fake).toHaveEnqueued(CreateOrder, { sku: 'a' }, { queue: 'mail', delay: 500 });
  expect(() => fake.assertEnqueued(CreateOrder, { sku: 'b' }, { queue: 'mail' })).toThrow(
    'Nearest miss',
  );
  expect(fake.enqueued(CreateOrder).map(({ sku }) => sku)).toEqual(['a', 'b', 'c', 'd']);
});

describe('in an app', () => {
  @CommandHandler(CreateOrder)
  @SendOn(Other, () => new CreateOrder('gift'))
  class CreateOrderHandler {
    constructor(private readonly mediator: Mediator) {}
    handle = async ({ sku }: CreateOrder) =>
      `${sku} at ${await this.mediator.send(new GetPrice(sku))}`;
  }
  @QueryHandler(GetPrice)
  class GetPriceHandler {
    handle = () => 10;
  }
  @Notification(Other)
  class Subscriber {
    handle = () => 'heard';
  }
  const module = () =>
    Test.createTestingModule({
      imports: [MediatorModule],
      providers: [CreateOrderHandler, GetPriceHandler, Subscriber],
    });

  it('stands in for the mediator', async () => {
    const app = await module().overrideProvider(Mediator).useValue(fake).compile();
    await app.init();
    fake.when(GetPrice).returns(3);
    expect(await app.get(CreateOrderHandler).handle(new CreateOrder('pen'))).toBe('pen at 3');
    expect(() => MediatorFake.spyOn(app)).toThrow('already faked');
  });

  it('records a background send that was made on the spy itself', async () => {
    const app = await module().compile();
    const spy = MediatorFake.spyOn(app);
    spy.sendInBackground(new CreateOrder('book'));
    await app.close();
    expect(spy.sent(CreateOrder)).toHaveLength(1);
  });

  it('spies on nested sends, runs what is not stubbed, and ends on restore', async () => {
    const app = await module().compile();
    const mediator = app.get(Mediator);
    const spy = MediatorFake.spyOn(app);
    spy.when(GetPrice, { sku: 'pen' }).returns(1);
    expect(await mediator.sendToChannel('orders.create', { sku: 'book' })).toBe('book at 10');
    expect(await mediator.send(new CreateOrder('pen'))).toBe('pen at 1');
    expect([...(await mediator.publish(new Other())).values()]).toEqual(['gift at 10', 'heard']);
    expect(spy.sent().map((message: any) => `${message.constructor.name} ${message.sku}`)).toEqual(
      ['book', 'pen', 'gift'].flatMap((sku) => [`CreateOrder ${sku}`, `GetPrice ${sku}`]),
    );
    await expect(mediator.enqueue(new CreateOrder('a'))).rejects.toThrow('Import JobsModule');
    spy.restore();
    expect(await mediator.send(new CreateOrder('pen'))).toBe('pen at 10');
    expect(spy.sent()).toHaveLength(6);
  });
});
