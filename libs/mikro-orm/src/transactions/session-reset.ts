import type { MikroORM } from '@mikro-orm/core';
import type { kernel } from 'nestjs-mediator/postgres';
import { onEachSessionReset } from '../mikro-orm-internals.js';

/** Each statement takes a client anew, and MikroORM's `RESET ALL` for that would undo a `SET LOCAL`. */
export function keepSessionInTransaction(orm: MikroORM, places: kernel.Places): void {
  const inForce = new WeakMap<kernel.Transaction, string>();
  onEachSessionReset(orm, (statements) => {
    const current = places.current?.transaction;
    if (!current) return statements;
    let setter: kernel.Transaction | undefined = current;
    while (setter && !inForce.has(setter)) setter = setter.parent;
    const key = JSON.stringify(statements);
    if (setter && inForce.get(setter) === key) return [];
    // What a savepoint sets outlives its release.
    for (let outer = current.parent; outer; outer = outer.parent) inForce.delete(outer);
    inForce.set(current, key);
    return statements;
  });
}
