import { inspect, isDeepStrictEqual } from 'node:util';
import { type Class, type EnqueueOptions, messageNameOf } from 'nestjs-mediator';

/** Some of a value's fields, at any depth. */
export type PartialFields<T> = T extends Date | Map<unknown, unknown> | Set<unknown> | Uint8Array
  ? T
  : T extends object
    ? { [K in keyof T]?: PartialFields<T[K]> }
    : T;

/** Picks messages by some of their fields, or by a predicate. */
export type Matcher<M> =
  | (unknown extends M ? Record<string, unknown> | string | number | boolean : PartialFields<M>)
  | ((message: M) => boolean);

/** A message class, or a channel name in its place. */
export type Target<M> = Class<M> | string;

/** One call that the fake saw. */
export interface Call {
  message: unknown;
  /** Undefined for a payload that was sent to a channel. */
  type: Class | undefined;
  channel: string | undefined;
  isEvent?: boolean;
  options?: EnqueueOptions | undefined;
}

/** What an assertion or a stub asks of a call. */
export interface Wanted {
  target: Target<unknown>;
  matcher?: unknown;
  options?: EnqueueOptions | undefined;
}

export function want(target: Target<unknown>, matcher?: unknown, options?: EnqueueOptions): Wanted {
  if (typeof target === 'function' || typeof target === 'string')
    return { target, matcher, options };
  throw new TypeError(
    `The fake needs a message class or a channel name, but got ${show(target)}. ` +
      'To match fields, pass the class first and the fields second.',
  );
}

/** As the mediator matches: a request by its exact class, an event by its base classes too. */
export function isTarget(call: Call, target: Target<unknown>): boolean {
  if (typeof target === 'string') return call.channel === target;
  if (!call.type) return call.channel === messageNameOf(target)?.name;
  return call.type === target || (call.isEvent === true && call.message instanceof target);
}

export function matches(call: Call, wanted: Wanted): boolean {
  return isTarget(call, wanted.target) && differences(call, wanted).length === 0;
}

/** Why a call of the right target is not the one wanted. Empty if it is. */
export function differences(call: Call, { matcher, options }: Wanted): string[] {
  const ofOptions = options ? compare(call.options ?? {}, options, 'options') : [];
  if (matcher === undefined) return ofOptions;
  if (typeof matcher !== 'function') return [...compare(call.message, matcher, ''), ...ofOptions];
  return (matcher as (message: unknown) => unknown)(call.message)
    ? ofOptions
    : ['the predicate refused it', ...ofOptions];
}

function compare(actual: unknown, expected: unknown, path: string): string[] {
  const differs = (): string[] => [`${path || 'it'} is ${show(actual)}, not ${show(expected)}`];
  const { asymmetricMatch } = Object(expected) as { asymmetricMatch?: (value: unknown) => boolean };
  if (typeof asymmetricMatch === 'function') {
    return asymmetricMatch.call(expected, actual) ? [] : differs();
  }
  if (Array.isArray(expected)) {
    if (!Array.isArray(actual) || actual.length !== expected.length) return differs();
    return expected.flatMap((item, index) => compare(actual[index], item, `${path}[${index}]`));
  }
  if (Object.prototype.toString.call(expected) !== '[object Object]') {
    return isDeepStrictEqual(actual, expected) ? [] : differs();
  }
  if (typeof actual !== 'object' || actual === null) return differs();
  return Object.entries(expected as object).flatMap(([key, value]) =>
    compare((actual as Record<string, unknown>)[key], value, path ? `${path}.${key}` : key),
  );
}

export function show(value: unknown): string {
  return inspect(value, { depth: 4, breakLength: Infinity, compact: true });
}

export function showTarget(target: Target<unknown>): string {
  return typeof target === 'string' ? show(target) : target.name;
}
