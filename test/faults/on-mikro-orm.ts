import { EntityManager } from '@mikro-orm/postgresql';
import { Effect, Order, ormModules } from '../jobs/orders-database.js';
import { type Rows, ROWS } from './script.js';

export { createTables } from '../jobs/orders-database.js';

export function moduleFor(url: string) {
  const useFactory = (em: EntityManager): Rows => ({
    addOrder: (id) => em.persist(Object.assign(new Order(), { id })).flush(),
    addEffect: (orderId) => em.persist(Object.assign(new Effect(), { orderId })).flush(),
  });
  return {
    imports: ormModules(url, 5),
    providers: [{ provide: ROWS, inject: [EntityManager], useFactory }],
  };
}
