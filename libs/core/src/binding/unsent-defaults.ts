import { isDeepStrictEqual, types } from 'node:util';
import { isPlainObject, type Data } from './class-layout.js';

// A default such as `id = randomUUID()` differs on every request, and a stored fingerprint of a
// class that needs arguments holds no default. So a fingerprint has to tell them from sent values.
const unsent = new WeakMap<object, Map<string, unknown>>();

/** Notes that these fields hold their defaults. Delete from the result each one that is then set. */
export function noteDefaults(instance: Data, names: readonly string[]): Map<string, unknown> {
  const defaults = new Map(names.map((name) => [name, snapshotOf(instance[name])]));
  unsent.set(instance, defaults);
  return defaults;
}

export function carryDefaults<T extends object>(original: object, copy: T): T {
  const defaults = unsent.get(original);
  if (defaults !== undefined) unsent.set(copy, defaults);
  return copy;
}

/** True for a noted default that no code has changed since. */
export function isUnsentDefault(instance: object, name: string): boolean {
  const defaults = unsent.get(instance);
  if (!defaults?.has(name)) return false;
  return isDeepStrictEqual(defaults.get(name), Reflect.get(instance, name));
}

function snapshotOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(snapshotOf);
  if (types.isSet(value)) return new Set(value);
  if (types.isMap(value)) return new Map(value);
  if (types.isDate(value)) return new Date(value);
  return isPlainObject(value) ? { ...value } : value;
}
