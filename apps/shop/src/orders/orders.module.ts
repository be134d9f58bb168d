import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ListOrdersHandler } from './list-orders.js';
import { Order } from './order.entity.js';
import { ListOrdersAction, PlaceOrderAction } from './orders.actions.js';
import { PlaceOrderHandler } from './place-order.handler.js';
import { ShipOrderHandler } from './ship-order.js';
import { StartShipping } from './start-shipping.js';

@Module({
  imports: [TypeOrmModule.forFeature([Order])],
  controllers: [PlaceOrderAction, ListOrdersAction],
  providers: [PlaceOrderHandler, ListOrdersHandler, StartShipping, ShipOrderHandler],
})
export class OrdersModule {}
