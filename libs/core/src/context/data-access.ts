// What an ORM add-on tells a cache through the context, so that neither imports the other.
import type { ContextKey } from './mediator-context.js';

/** An ORM sets this local for each dispatch. `afresh` reads with nothing loaded or changed yet. */
export const UNIT_OF_WORK: ContextKey<{ afresh<R>(read: () => R): R }> = Symbol('unit of work');

/** An ORM sets this local while it reads every tenant's rows. Such replies are not cached. */
export const ACROSS_TENANTS: ContextKey<boolean> = Symbol('across tenants');
