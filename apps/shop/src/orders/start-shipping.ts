import { Mediator, Notification } from 'nestjs-mediator';
import { OrderPlaced } from './order-placed.event.js';
import { ShipOrder } from './ship-order.js';

@Notification(OrderPlaced)
export class StartShipping {
  constructor(private readonly mediator: Mediator) {}

  async handle({ orderId }: OrderPlaced): Promise<void> {
    await this.mediator.enqueue(new ShipOrder(orderId));
  }
}
