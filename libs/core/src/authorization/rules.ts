import type { MediatorContext } from '../context/mediator-context.js';
import { createMarker } from '../declarations/marker.js';
import type { Principal } from '../messages/caller.js';
import { MediatorHttpError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import { refusing } from '../messages/refusals.js';

/** The explicit internal caller. It holds every permission; policies are still asked. */
export const SYSTEM_PRINCIPAL: Principal = Object.freeze({
  id: 'system',
  permissions: Object.freeze(['*']),
});

/** An injectable rule for `@Authorize`. It sees only valid messages. Only `true` allows. */
export interface Policy<M = unknown> {
  allows(message: M, context: MediatorContext): boolean | Promise<boolean>;
}

/** A guarded message was sent with no principal. */
export class UnauthenticatedError extends MediatorHttpError<'UNAUTHENTICATED'> {
  constructor(message: string) {
    super('UNAUTHENTICATED', 401, message, { message: 'Authentication is required.' });
  }
}

/** The principal lacks a permission, or a policy refused. */
export class ForbiddenError extends MediatorHttpError<'FORBIDDEN'> {
  constructor(message: string) {
    super('FORBIDDEN', 403, message, { message: 'You are not allowed to do this.' });
  }
}

export const PERMISSIONS = createMarker<readonly string[]>('@RequirePermission');
export const POLICY = createMarker<Class<Policy>>('@Authorize');
export const ANONYMOUS = createMarker('@AllowAnonymous');

/** The principal needs any one of these permissions. When stacked, each decorator must hold. */
export function RequirePermission(...anyOf: [string, ...string[]]): ClassDecorator {
  const needs = 'one or more permission names';
  if (anyOf.length === 0) return refusing('@RequirePermission', needs, anyOf);
  for (const name of anyOf) {
    if (typeof name !== 'string' || name === '') return refusing('@RequirePermission', needs, name);
  }
  return PERMISSIONS(anyOf);
}

/** The policy must allow the message. When stacked, each must. */
export function Authorize(policy: Class<Policy<never>>): ClassDecorator {
  if (typeof policy !== 'function') return refusing('@Authorize', 'a class', policy);
  if (arguments.length > 1) {
    throw new TypeError('@Authorize takes one policy. Repeat the decorator for each.');
  }
  return POLICY(policy as Class<Policy>);
}

/** Says that a handler needs no principal. With `@Authorize`, the policy judges anonymous callers. */
export function AllowAnonymous(): ClassDecorator {
  return ANONYMOUS();
}

/** Whether a class has a permission or a policy. */
export function isGuarded(type: Class): boolean {
  return PERMISSIONS.read(type).length + POLICY.read(type).length > 0;
}
