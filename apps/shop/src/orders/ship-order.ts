import { InjectRepository } from '@nestjs/typeorm';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { Job } from 'nestjs-mediator/pg-boss';
import { Repository } from 'typeorm';
import { Order } from './order.entity.js';

@MessageName('orders.ship')
export class ShipOrder extends Command<void> {
  constructor(readonly orderId: string) {
    super();
  }
}

@CommandHandler(ShipOrder)
@Job({ attempts: 3 })
export class ShipOrderHandler implements Handler<ShipOrder> {
  constructor(@InjectRepository(Order) private readonly orders: Repository<Order>) {}

  async handle({ orderId }: ShipOrder): Promise<void> {
    await this.orders.update({ id: orderId }, { shipped: true });
  }
}
