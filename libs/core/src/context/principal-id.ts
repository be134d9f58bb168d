import type { Principal } from '../messages/caller.js';
import { MediatorConfigurationError } from '../messages/errors.js';

/** Whether the principal's id tells it from others. An object, such as an ObjectId, needs `toJSON`. */
export function hasId(principal: Principal): boolean {
  const id: unknown = principal.id;
  if (typeof id === 'string') return id !== '';
  if (typeof id === 'number') return Number.isFinite(id);
  return (
    typeof id === 'bigint' || typeof (id as { toJSON?: unknown } | null)?.toJSON === 'function'
  );
}

/** A promise is truthy even when it resolves to no user, so it would pass for a known caller. */
export function settled(principal: Principal | null | undefined): Principal | undefined {
  if (typeof (principal as { then?: unknown } | undefined)?.then !== 'function') {
    return principal || undefined;
  }
  throw new MediatorConfigurationError([
    "The principal is a promise. Await the user in your guard, and keep MediatorModule's " +
      'principal option synchronous.',
  ]);
}

export const MAP_THE_PRINCIPAL =
  "Map the user to { id, permissions } with MediatorModule's principal option, " +
  'as in forRoot({ principal: ({ user }) => user && { id: user.userId } }).';

/**
 * The principal's id, for code that keeps callers apart by it. It throws for a principal that has
 * none, since all such callers would count as one. `needer` names that code in the error.
 */
export function principalIdOf(
  principal: Principal | undefined,
  needer: string,
): Principal['id'] | undefined {
  if (!principal || hasId(principal)) return principal?.id;
  throw new MediatorConfigurationError([
    `${needer} needs to know who is calling, but the principal has no id. ${MAP_THE_PRINCIPAL}`,
  ]);
}
