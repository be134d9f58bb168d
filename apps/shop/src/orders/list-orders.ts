import { InjectRepository } from '@nestjs/typeorm';
import { type Handler, MessageName, Query, QueryHandler } from 'nestjs-mediator';
import { Repository } from 'typeorm';
import { Order } from './order.entity.js';

@MessageName('orders.list')
export class ListOrders extends Query<Order[]> {}

@QueryHandler(ListOrders)
export class ListOrdersHandler implements Handler<ListOrders> {
  constructor(@InjectRepository(Order) private readonly orders: Repository<Order>) {}

  handle(): Promise<Order[]> {
    return this.orders.find({ order: { placedAt: 'DESC' }, take: 50 });
  }
}
