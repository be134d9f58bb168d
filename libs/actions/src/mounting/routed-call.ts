import type { Class, Mediator, MediatorPlans, Next } from 'nestjs-mediator';
import { AsyncLocalStorage } from 'node:async_hooks';
import { type Method, methodOf } from '../nest-internals.js';
import { appendRequestParameter, parametersOf, replaceMethod } from '../parameter-internals.js';
import type { Route } from '../routing/route-table.js';
import type { RouteHandler } from './adapter-internals.js';

/** What runs in place of an action's method, when Nest calls that method for a request. */
export type RoutedCall = (
  instance: unknown,
  method: Method,
  args: unknown[],
  request: object,
) => unknown;

// The class is shared by every app in the process, so what belongs to one app rides on the request.
const CALL = Symbol.for('nestjs-mediator:routed-call');
const DIVERTS = 'nestjs-mediator:diverts';
type Carrier = { [CALL]?: { action: Class; call: RoutedCall } };

/** For an action that is a handler too: the request enters by the mediator, like any other caller. */
export function dispatchingCall({ messages: [bound] }: Route, mediator: Mediator): RoutedCall {
  return (_instance, _method, args) => mediator.send(args[bound!.index] as object);
}

/** Folds an action's `@Pipeline` entries around its method. Undefined when it has none. */
export async function pipelinedCall(
  { controller, messages: [bound] }: Route,
  plans: MediatorPlans,
): Promise<RoutedCall | undefined> {
  // The chain is folded once, so its innermost step has to find the call that it is part of.
  const current = new AsyncLocalStorage<(message: unknown) => unknown>();
  const innermost: Next = async (message) => current.getStore()!(message);
  const chain = await plans.wrap(controller, innermost);
  if (chain === innermost) return undefined;
  return (instance, method, args, request) =>
    current.run(
      (message) =>
        method.apply(instance, bound && message ? args.with(bound.index, message) : args),
      chain,
      bound ? args[bound.index] : request,
    );
}

/**
 * Lets a `RoutedCall` stand in for the route method. It changes the prototype because Nest builds
 * a request-scoped action anew for each request. A direct call of the method is not affected.
 */
export function divertMethod({ controller, methodName }: Route): void {
  const method = methodOf(controller, methodName);
  if (Reflect.hasMetadata(DIVERTS, method)) return;
  const slot = Math.max(0, ...parametersOf(controller, methodName).map(({ index }) => index + 1));
  function diverted(this: unknown, ...args: unknown[]): unknown {
    const request = args[slot] as Carrier | undefined;
    const routed = request?.[CALL];
    return routed !== undefined && this instanceof routed.action
      ? routed.call(this, method, args.slice(0, slot), request!)
      : method.apply(this, args);
  }
  replaceMethod(controller, methodName, diverted);
  appendRequestParameter(controller, methodName, slot);
  Reflect.defineMetadata(DIVERTS, true, diverted);
}

export function withCall(action: Class, call: RoutedCall, handler: RouteHandler): RouteHandler {
  const routed = { action, call };
  return (request, response, next) => {
    (request as Carrier)[CALL] = routed;
    return handler(request, response, next);
  };
}
