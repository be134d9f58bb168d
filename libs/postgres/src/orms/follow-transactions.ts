import { intercept } from '../intercept.js';
import type { OrmCall, Places } from '../transactions/places.js';
import { throwUnwrapped } from './wrapped-errors.js';

type Method = (...args: unknown[]) => unknown;
export type Follow = (target: object, method: string, nested?: (handle: object) => void) => void;

/**
 * Runs the callback of an ORM's `transaction(callback)` in the transaction that the ORM begins for
 * it. The gate sees that `BEGIN`, but cannot tell the callback's code from the code beside it.
 */
export function followWith(places: Places): Follow {
  const followed = new WeakSet<object>();
  return (target, method, nested) => {
    if (followed.has(target)) return;
    followed.add(target);
    intercept(target as Record<string, Method>, method, (original, ...args) => {
      const index = args.findIndex((argument) => typeof argument === 'function');
      if (index < 0) return original(...args);
      const work = args[index] as Method;
      const call: OrmCall = {};
      const inside = (handle: object): unknown => {
        const { transaction } = call;
        // On a pool that is not the mediator's, the gate has seen no BEGIN.
        if (!transaction) return places.visit(places.create(place.transaction), () => work(handle));
        nested?.(handle);
        return places.enter(transaction, async () => {
          const result = await work(handle);
          await transaction.members.settle();
          return result;
        });
      };
      const place = places.create(places.current?.transaction, { call });
      return places
        .visit(place, async () => await original(...args.with(index, inside)))
        .finally(() => call.finish?.())
        .catch(throwUnwrapped);
    });
  };
}
