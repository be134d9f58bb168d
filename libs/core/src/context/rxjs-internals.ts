// What the core knows of the inside of RxJS 7. test/core/callbacks.spec.ts pins each assumption.
import { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable, type Subscriber } from 'rxjs';

type Method = (this: unknown, value?: unknown) => void;

const CALLBACKS = ['next', 'error', 'complete', 'unsubscribe'] as const;

/** Whether this is a bare Observable or the result of `pipe`, with no methods of its own to lose. */
export function isOperatorChain(value: object): value is Observable<unknown> {
  // A connectable one is shared, and its `connect` starts the work.
  if (!isObservable(value) || 'connect' in value) return false;
  return (
    Object.getPrototypeOf(value) === Observable.prototype ||
    (value as { operator?: unknown }).operator !== undefined
  );
}

/** Subscribes to `source` in the current async context, and keeps its operators there whoever emits. */
export function subscribedHere<T>(source: Observable<T>): Observable<T> {
  const scope = new AsyncResource('MediatorContext');
  return new Observable<T>((subscriber) => {
    // Whatever lies downstream stays in the context of the code that subscribed.
    pin(subscriber);
    return scope.runInAsyncScope(() => source.subscribe(subscriber));
  });
}

/** As `subscribedHere`, and also for the streams that operators downstream merge in. */
export function subscribedHereThroughout<T>(source: Observable<T>): Observable<T> {
  const kept = subscribedHere(source);
  return new Observable<T>((subscriber) => {
    let next: unknown = subscriber;
    for (; isSubscriber(next); next = Reflect.get(next, 'destination')) pin(next);
    return kept.subscribe(subscriber);
  });
}

/**
 * Makes a subscriber run in the context where it was made. Each operator adds its own subscriber to
 * the one downstream, so `add` leads to all of them. Only these instances are changed.
 */
function pin(subscriber: Subscriber<unknown>): void {
  if (Object.hasOwn(subscriber, 'add')) return;
  const scope = new AsyncResource('MediatorContext');
  const methods = subscriber as unknown as Record<(typeof CALLBACKS)[number] | 'add', Method>;
  for (const name of CALLBACKS) {
    const method = methods[name];
    methods[name] = (value) => scope.runInAsyncScope(method, subscriber, value);
  }
  const { add } = methods;
  methods.add = (teardown) => {
    if (isSubscriber(teardown)) pin(teardown);
    add.call(subscriber, teardown);
  };
  // A subscription that is returned as a teardown has its operators in place by then.
  const { _finalizers: added } = subscriber as unknown as { _finalizers: unknown[] | null };
  added?.filter(isSubscriber).forEach(pin);
}

function isSubscriber(value: unknown): value is Subscriber<unknown> {
  return typeof value === 'object' && value !== null && 'isStopped' in value && 'add' in value;
}
