import { MikroORM } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as cqrs from '@nestjs/cqrs';
import { IsInt } from 'class-validator';
import {
  Command,
  CommandHandler,
  Mediator,
  MediatorModule,
  MessageName,
  Notification,
  Query,
  QueryHandler,
} from 'nestjs-mediator';
import { ActionsModule, Api, Endpoint } from 'nestjs-mediator/actions';
import { Cached, InvalidatesCache, QueryCacheModule } from 'nestjs-mediator/cache';
import { CqrsBridgeModule } from 'nestjs-mediator/cqrs';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { OpenTelemetryModule } from 'nestjs-mediator/opentelemetry';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { fromHeader, TenancyModule } from 'nestjs-mediator/tenancy';
import { createTables, Effect, Order, ormModules } from '../jobs/orders-database.js';
import { createDatabase } from '../support/postgres.js';
import { settle } from '../support/settle.js';

class PlaceOrder extends Command<void> {
  @IsInt() id!: number;
}

class CountOrders extends Query<number> {}

@MessageName('orders.placed')
class OrderPlaced {
  constructor(readonly orderId: number) {}
}

@CommandHandler(PlaceOrder)
@InvalidatesCache('orders')
class PlaceOrderHandler {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
  ) {}

  async handle({ id }: PlaceOrder) {
    this.em.persist(Object.assign(new Order(), { id }));
    await this.mediator.publish(new OrderPlaced(id));
  }
}

@QueryHandler(CountOrders)
@Cached({ ttl: 60_000, tags: ['orders'] })
class CountOrdersHandler {
  constructor(private readonly em: EntityManager) {}

  handle() {
    return this.em.count(Order);
  }
}

@Notification(OrderPlaced, { delivery: 'durable', name: 'record' })
class Record {
  constructor(private readonly em: EntityManager) {}

  handle({ orderId }: OrderPlaced) {
    this.em.persist(Object.assign(new Effect(), { orderId }));
  }
}

@cqrs.EventsHandler(OrderPlaced)
class OldListener {
  heard: number[] = [];

  handle({ orderId }: OrderPlaced) {
    this.heard.push(orderId);
  }
}

@Api()
class PlaceOrderAction extends Endpoint('POST', 'orders', PlaceOrder) {}

@Api()
class CountOrdersAction extends Endpoint('GET', 'orders', CountOrders) {}

class Access {
  resolve({ requestedId }) {
    return { tenant: { id: requestedId } };
  }
}

/** It spares the objects of others that cannot work behind a proxy. */
const instanceDecorator = (instance: any) =>
  typeof instance !== 'object' ||
  !instance ||
  [Map, MikroORM, EntityManager].some((type) => instance instanceof type)
    ? instance
    : new Proxy(instance, {});

it('runs every add-on when instrumentation puts each provider behind a proxy', async () => {
  const database = await createDatabase();
  await createTables(database.url);
  @Module({
    imports: [
      MediatorModule,
      ActionsModule,
      TenancyModule.forRoot({ sources: [fromHeader('x-tenant')], access: Access }),
      ...ormModules(database.url),
      JobsModule.forRoot(),
      QueryCacheModule.forRoot(),
      OpenTelemetryModule,
      cqrs.CqrsModule.forRoot(),
      CqrsBridgeModule,
    ],
    controllers: [PlaceOrderAction, CountOrdersAction],
    providers: [PlaceOrderHandler, CountOrdersHandler, Record, OldListener],
  })
  class AppModule {}
  const app = await NestFactory.create(AppModule, {
    logger: ['error'],
    abortOnError: false,
    instrument: { instanceDecorator },
  });

  try {
    await app.listen(0, '127.0.0.1');
    const url = `${await app.getUrl()}/api/orders`;
    const headers = { 'x-tenant': 'a', 'content-type': 'application/json' };
    const count = async () => (await fetch(url, { headers })).json();
    expect(await count()).toBe(0);
    expect((await fetch(url, { method: 'POST', headers, body: '{"id":7}' })).status).toBe(201);
    expect(await count()).toBe(1);
    expect(app.get(OldListener).heard).toEqual([7]);

    const effects = () =>
      app.get(TenantScope).acrossTenants(() => app.get(EntityManager).findAll(Effect));
    await settle(app);
    expect(await effects()).toMatchObject([{ orderId: 7, tenantId: 'a' }]);
  } finally {
    await app.close();
    await database.drop();
  }
});
