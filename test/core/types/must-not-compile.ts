// Compiled by types.spec.ts. An @ts-expect-error above a line that compiles is itself an error.
import { expect } from '@jest/globals';
import {
  Command,
  CommandHandler,
  type Handler,
  type Mediator,
  Notification,
  Pipeline,
  Query,
  QueryHandler,
  SendOn,
  StreamQuery,
} from 'nestjs-mediator';
import 'nestjs-mediator/jest';
import { MediatorFake } from 'nestjs-mediator/testing';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<A>(value: A): { is<B>(same: Same<A, B> & true): void };
declare const mediator: Mediator;

class GetTotal extends Query<number> {
  orderId = '';
}
class Rename extends Command<void> {
  name = '';
}
class Lines extends StreamQuery<string> {}
class Renamed {
  to = '';
}

typeOf(mediator.send(new GetTotal())).is<Promise<number>>(true);
typeOf(mediator.send(new Rename())).is<Promise<void>>(true);
typeOf(mediator.send(new Renamed())).is<Promise<unknown>>(true);
typeOf(mediator.stream(new Lines())).is<AsyncIterable<string>>(true);
// @ts-expect-error not a stream query
mediator.stream(new GetTotal());

@QueryHandler(GetTotal)
export class Right implements Handler<GetTotal> {
  constructor(private readonly rate: number) {}
  async handle(query: GetTotal) {
    return query.orderId.length * this.rate;
  }
}

@QueryHandler(Lines)
export class RightStream implements Handler<Lines> {
  async *handle() {
    yield 'line';
  }
}

@QueryHandler(GetTotal, { outputChannel: 'total' })
export class AnyResultBeforeAChannel {
  handle = () => 'text';
}

@CommandHandler(Rename)
@SendOn(Renamed, (event) => Object.assign(new Rename(), { name: event.to }))
export class RightListener {
  handle(_command: Rename) {}
}

// @ts-expect-error the wrong message
@QueryHandler(GetTotal)
export class WrongMessage {
  handle(_query: Rename) {
    return 1;
  }
}

// @ts-expect-error a narrower message than the one that is sent
@QueryHandler(GetTotal)
export class NarrowMessage {
  handle(_query: GetTotal & { extra: string }) {
    return 1;
  }
}

// @ts-expect-error the wrong result
@QueryHandler(GetTotal)
export class WrongResult {
  handle = async () => 'text';
}

// @ts-expect-error the wrong item
@QueryHandler(Lines)
export class WrongItem {
  async *handle() {
    yield 1;
  }
}

// @ts-expect-error no handle
@CommandHandler(Rename)
export class NoHandle {}

// @ts-expect-error handles only one of two messages
@CommandHandler([Rename, Renamed])
export class OnlyOne {
  handle(_command: Rename) {}
}

// @ts-expect-error the wrong event
@Notification(Renamed)
export class WrongEvent {
  handle(_event: Rename) {}
}

// @ts-expect-error no pipeline
Pipeline(NoHandle);

const fake = new MediatorFake();
fake.when(GetTotal, { orderId: '1' }).returns(1);
fake.when(GetTotal, (query) => query.orderId === '1').calls(async (query) => query.orderId.length);
fake.when(Lines).returns(['line']);
fake.when('orders.create', { sku: 'book' }).returns('anything');
typeOf(fake.sent(Rename)).is<Rename[]>(true);
expect(fake).toHaveSent(Rename, { name: 'x' });
// @ts-expect-error the wrong stub
fake.when(GetTotal).returns('text');
// @ts-expect-error the wrong stub
fake.when(GetTotal).calls(() => 'text');
// @ts-expect-error no such field
fake.assertSent(Rename, { title: 'x' });
// @ts-expect-error the wrong type of field
expect(fake).toHaveSent(Rename, { name: 1 });
