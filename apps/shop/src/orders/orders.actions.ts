import { Api, Endpoint } from 'nestjs-mediator/actions';
import { ListOrders } from './list-orders.js';
import { PlaceOrder } from './place-order.command.js';

@Api()
export class PlaceOrderAction extends Endpoint('POST', 'orders', PlaceOrder) {}

@Api()
export class ListOrdersAction extends Endpoint('GET', 'orders', ListOrders) {}
