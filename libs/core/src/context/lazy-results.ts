// A query builder or an Observable does its work when it is awaited or subscribed to. By then the
// function that made it has returned, and the async context is somebody else's.
import { AsyncResource } from 'node:async_hooks';
import { isOperatorChain, subscribedHere } from './rxjs-internals.js';

type Lazy = PromiseLike<unknown> & Record<PropertyKey, unknown>;

const SETTLERS = new Set<PropertyKey>(['then', 'catch', 'finally']);

/** Returns `result`, tied to the current async context if its work has yet to start. */
export function keptHere<R>(result: R): R {
  if (typeof result !== 'object' || result === null) return result;
  if (isLazyQuery(result)) return awaitedIn(new AsyncResource('MediatorContext'), result) as R;
  return isOperatorChain(result) ? (subscribedHere(result) as R) : result;
}

/** A subclass of `Promise` with its own `then` may be lazy too. */
function isLazyQuery(value: unknown): value is Lazy {
  const then = (value as { then?: unknown } | null | undefined)?.then;
  if (typeof then !== 'function' || then === Promise.prototype.then) return false;
  // A promise of another realm, as Node's own are under Jest.
  return !then.toString().includes('then() { [native code] }');
}

/** A proxy and not a promise, so that the caller can go on building the query. */
function awaitedIn(scope: AsyncResource, query: Lazy): Lazy {
  // The caller's callbacks go on a promise of ours, and so stay in the caller's context.
  const start = (): Promise<unknown> =>
    new Promise((resolve, reject) => void scope.runInAsyncScope(() => query.then(resolve, reject)));

  // A frozen query could not be the target: a proxy may not replace its members.
  return new Proxy(Object.isFrozen(query) ? (Object.create(query) as Lazy) : query, {
    get(_target, key) {
      const member = query[key];
      if (typeof member !== 'function' || key === 'constructor') return member;
      if (SETTLERS.has(key)) return (...args: []) => start()[key as 'then'](...args);
      return new Proxy(member, {
        apply(_member, _self, args: unknown[]) {
          const result: unknown = scope.runInAsyncScope(() => Reflect.apply(member, query, args));
          return isLazyQuery(result) ? awaitedIn(scope, result) : result;
        },
      });
    },
  });
}
