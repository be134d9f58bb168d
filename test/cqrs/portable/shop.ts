// An app in the plain style of @nestjs/cqrs. It knows nothing of the mediator.
import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import {
  AggregateRoot,
  AsyncContext,
  Command,
  CommandHandler,
  EventPublisher,
  EventsHandler,
  ofType,
  Query,
  QueryHandler,
  Saga,
} from '@nestjs/cqrs';
import { map, Observable, Subject } from 'rxjs';

@Injectable()
export class Journal {
  readonly lines: string[] = [];

  write(line: string) {
    this.lines.push(line);
  }
}

export class PlaceOrder extends Command<string> {
  constructor(readonly sku: string) {
    super();
  }
}

export class PlaceRushOrder extends PlaceOrder {}

export class ShipOrder {
  constructor(readonly sku: string) {}
}

export class CountLines extends Query<number> {}

export class OrderPlaced {
  constructor(readonly sku: string) {}
}

class Order extends AggregateRoot {
  place(sku: string) {
    this.apply(new OrderPlaced(sku));
  }
}

@CommandHandler(PlaceOrder)
export class PlaceOrderHandler {
  constructor(
    private readonly publisher: EventPublisher,
    private readonly journal: Journal,
  ) {}

  async execute({ sku }: PlaceOrder) {
    this.journal.write(`place ${sku}`);
    if (sku === 'sold-out') throw new RangeError('sold out');
    const order = this.publisher.mergeObjectContext(new Order());
    order.place(sku);
    order.commit();
    return `order for ${sku}`;
  }
}

@CommandHandler(ShipOrder)
class ShipOrderHandler {
  constructor(private readonly journal: Journal) {}

  async execute({ sku }: ShipOrder) {
    if (sku === 'piano') throw new Error('too heavy');
    this.journal.write(`ship ${sku}`);
  }
}

@QueryHandler(CountLines)
class CountLinesHandler {
  constructor(private readonly journal: Journal) {}

  async execute() {
    return this.journal.lines.length;
  }
}

@EventsHandler(OrderPlaced)
class Invoicing {
  constructor(private readonly journal: Journal) {}

  handle({ sku }: OrderPlaced) {
    if (sku === 'gift') throw new Error('no price');
    this.journal.write(`invoice ${sku}`);
  }
}

export class ShopperContext extends AsyncContext {
  constructor(readonly shopper: string) {
    super();
  }
}

@Injectable({ scope: Scope.REQUEST })
export class Basket {
  readonly items: string[] = [];

  constructor(@Inject(REQUEST) readonly context: ShopperContext) {}
}

export class AddToBasket {
  constructor(readonly sku: string) {}
}

export class AddSample {}

export class ReadBasket {}

export class ItemAdded {}

@CommandHandler(AddToBasket, { scope: Scope.REQUEST })
class AddToBasketHandler {
  constructor(
    private readonly basket: Basket,
    private readonly publisher: EventPublisher,
  ) {}

  async execute(command: AddToBasket) {
    this.basket.items.push(command.sku);
    const order = this.publisher.mergeObjectContext(new Order(), AsyncContext.of(command));
    order.apply(new ItemAdded());
    order.commit();
    return this.basket.context;
  }
}

@CommandHandler(AddSample, { scope: Scope.REQUEST })
class AddSampleHandler {
  constructor(
    private readonly basket: Basket,
    private readonly journal: Journal,
  ) {}

  async execute() {
    this.basket.items.push('sample');
    this.journal.write(`sample for ${this.basket.context.shopper}`);
  }
}

@QueryHandler(ReadBasket, { scope: Scope.REQUEST })
class ReadBasketHandler {
  constructor(private readonly basket: Basket) {}

  async execute() {
    return this.basket.items;
  }
}

@EventsHandler(ItemAdded, { scope: Scope.REQUEST })
class BasketBadge {
  constructor(
    private readonly basket: Basket,
    private readonly journal: Journal,
  ) {}

  handle() {
    this.journal.write(`badge for ${this.basket.context.shopper}`);
  }
}

@Injectable()
class ShopSagas {
  @Saga()
  ship = (events: Observable<object>) =>
    events.pipe(
      ofType(OrderPlaced),
      map(({ sku }) => new ShipOrder(sku)),
    );

  @Saga()
  addSample = (events: Observable<object>) =>
    events.pipe(
      ofType(ItemAdded),
      map((event) => {
        const command = new AddSample();
        AsyncContext.merge(event, command);
        return command;
      }),
    );
}

/** A custom publisher that keeps events as text, and brings copies back when it is told to. */
export class Broker {
  readonly sent: string[] = [];
  private delivered = 0;
  private subject = new Subject<object>();

  publish(event: object) {
    this.sent.push(JSON.stringify(event));
  }

  bridgeEventsTo(subject: Subject<any>) {
    this.subject = subject;
  }

  deliver() {
    while (this.delivered < this.sent.length) this.receive(this.sent[this.delivered++]);
  }

  receive(text = '{}') {
    this.subject.next(new OrderPlaced(JSON.parse(text).sku));
  }
}

export const shopProviders = [
  Journal,
  Basket,
  PlaceOrderHandler,
  ShipOrderHandler,
  CountLinesHandler,
  Invoicing,
  AddToBasketHandler,
  AddSampleHandler,
  ReadBasketHandler,
  BasketBadge,
  ShopSagas,
];
