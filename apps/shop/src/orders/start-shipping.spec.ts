import { MediatorFake } from 'nestjs-mediator/testing';
import { OrderPlaced } from './order-placed.event.js';
import { ShipOrder } from './ship-order.js';
import { StartShipping } from './start-shipping.js';

it('queues the shipping of a placed order', async () => {
  const mediator = new MediatorFake();

  await new StartShipping(mediator).handle(new OrderPlaced('7'));

  mediator.assertEnqueuedTimes(ShipOrder, 1, { orderId: '7' });
  mediator.assertNothingSent();
});
