import { Module } from '@nestjs/common';
import { CommandHandler, MessageName } from 'nestjs-mediator';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { PostgresModule } from 'nestjs-mediator/postgres';
import {
  On,
  OnFailure,
  OnTimer,
  Saga,
  SagaContext,
  SagasModule,
  StartOn,
} from 'nestjs-mediator/sagas';

class OfOrder {
  constructor(readonly orderId: string) {}
}
@MessageName('orders.placed')
export class Placed extends OfOrder {}
@MessageName('orders.paid')
export class Paid extends OfOrder {}
@MessageName('stock.reserve')
export class Reserve extends OfOrder {}
@MessageName('stock.release')
export class Release extends OfOrder {}

@CommandHandler([Reserve, Release])
export class Stock {
  handle() {}
}

@Saga('orders.fulfilment')
export class Fulfilment {
  @StartOn(Placed, (event) => event.orderId)
  start(_event: Placed, saga: SagaContext) {
    saga.state = { total: 12n };
    saga.enqueue(new Reserve(saga.key), { undo: new Release(saga.key) });
    saga.setTimer('payment', 86_400_000);
  }

  @On(Paid, (event) => event.orderId)
  paid(_event: Paid, saga: SagaContext) {
    saga.clearTimer('payment');
    saga.complete();
  }

  @OnTimer('payment')
  expired(saga: SagaContext) {
    saga.abort('not paid');
  }

  @OnFailure(Reserve)
  soldOut(_failure, saga: SagaContext) {
    saga.abort('sold out');
  }
}

export const connection: any = {};

@Module({
  imports: [
    PostgresModule.forRootAsync({ useFactory: () => ({ pool: connection.pool }) }),
    JobsModule.forRoot(),
    SagasModule.forRootAsync({ useFactory: () => ({}) }),
  ],
  providers: [Fulfilment, Stock],
})
export class AppModule {}
