import { randomUUID } from 'node:crypto';
import { InjectRepository } from '@nestjs/typeorm';
import { CommandHandler, type Handler, Mediator } from 'nestjs-mediator';
import { Repository } from 'typeorm';
import { Order } from './order.entity.js';
import { OrderPlaced } from './order-placed.event.js';
import { PlaceOrder } from './place-order.command.js';

@CommandHandler(PlaceOrder)
export class PlaceOrderHandler implements Handler<PlaceOrder> {
  constructor(
    @InjectRepository(Order) private readonly orders: Repository<Order>,
    private readonly mediator: Mediator,
  ) {}

  async handle({ sku, quantity }: PlaceOrder): Promise<{ id: string }> {
    const id = randomUUID();
    await this.orders.insert({ id, sku, quantity });
    await this.mediator.publish(new OrderPlaced(id));
    return { id };
  }
}
