// A query builder, a generator or an Observable does its work when it is awaited, read or subscribed
// to. By then the function that made it has returned, and the async context is somebody else's.
import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { isOperatorChain, subscribedHere } from './rxjs-internals.js';

type Lazy = PromiseLike<unknown> & Record<PropertyKey, unknown>;

const SETTLERS = new Set<PropertyKey>(['then', 'catch', 'finally']);
const behindProxy = new WeakMap<object, Lazy>();

/** Returns `result`, tied to the current async context if its work has yet to start. */
export function keptHere<R>(result: R): R {
  if (result === null || (typeof result !== 'object' && typeof result !== 'function'))
    return result;
  try {
    if (isLazy(result)) return usedIn(new AsyncResource('MediatorContext'), result) as R;
    return isOperatorChain(result) ? (subscribedHere(result) as R) : result;
  } catch {
    // A strict proxy throws when it is asked for a member that it lacks.
    return result;
  }
}

function isLazy(value: object): value is Lazy {
  const { then } = value as { then?: unknown };
  if (then === Promise.prototype.then) return false;
  if (typeof then !== 'function') {
    const isAsyncIterator = Symbol.asyncIterator in value && 'next' in value;
    return isAsyncIterator || types.isGeneratorObject(value);
  }
  // A subclass of `Promise` with its own `then` may be lazy. Under Jest, Node's are of another realm.
  if (types.isPromise(value)) return !then.toString().includes('then() { [native code] }');
  // The promises of a library such as Bluebird have started, and have methods that ours lack.
  const library = value.constructor as Partial<PromiseConstructor> | undefined;
  return typeof library?.resolve !== 'function' || typeof library.race !== 'function';
}

/** A proxy and not a promise, so that the caller can go on building the query. */
function usedIn(scope: AsyncResource, lazy: Lazy): Lazy {
  // The caller's callbacks go on a promise of ours, and so stay in the caller's context.
  const start = (): Promise<unknown> =>
    new Promise((resolve, reject) => void scope.runInAsyncScope(() => lazy.then(resolve, reject)));

  // A frozen query could not be the target: a proxy may not replace its members.
  const target = Object.isFrozen(lazy) ? (Object.create(lazy) as Lazy) : lazy;
  const proxy: Lazy = new Proxy(target, {
    get(_target, key) {
      const own = Object.getOwnPropertyDescriptor(target, key);
      if (key === 'constructor' || (own?.writable === false && !own.configurable)) return lazy[key];
      // A field is the query's own state. A getter may make the next query, as `.not` does.
      const member = own && 'value' in own ? lazy[key] : inScope(() => lazy[key]);
      if (typeof member !== 'function') return member;
      if (SETTLERS.has(key) && typeof lazy.then === 'function') {
        return (...args: []) => start()[key as 'then'](...args);
      }
      return new Proxy(member, {
        apply: (_member, _self, args: object[]) =>
          // Private fields cannot be read through a proxy, and a query may take another.
          inScope(() =>
            Reflect.apply(
              member,
              lazy,
              args.map((arg) => behindProxy.get(arg) ?? arg),
            ),
          ),
      });
    },
    set: (_target, key, value) => Reflect.set(lazy, key, value),
  });
  const inScope = (read: () => unknown): unknown =>
    scope.runInAsyncScope(() => {
      const result = read();
      return result === lazy ? proxy : keptHere(result);
    });
  behindProxy.set(proxy, lazy);
  return proxy;
}
