import type { Type } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import { lineageOf, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { carryDefaults } from '../binding/unsent-defaults.js';

const getters = new WeakMap<Type, readonly string[]>();
const THROWS = Symbol('throws');

/** Not `undefined`, which a stored fingerprint tells from a missing field. */
export const ABSENT = Symbol('absent');

export function classOf(instance: object): Type {
  return (Object.getPrototypeOf(instance) as { constructor: Type }).constructor;
}

/** The names of a class's getters, inherited ones included. */
export function gettersOf(type: Type): readonly string[] {
  let names = getters.get(type);
  if (names === undefined) {
    names = lineageOf(type).flatMap(({ prototype }) =>
      Object.entries(Object.getOwnPropertyDescriptors(prototype))
        .filter(([name, member]) => member.get !== undefined && name !== '__proto__')
        .map(([name]) => name),
    );
    getters.set(type, names);
  }
  return names;
}

/** A shallow copy with some fields replaced. A field that is replaced by `ABSENT` is left out. */
export function copyWith(type: Type, original: Data, changes: Iterable<[string, unknown]>): Data {
  const copy = carryDefaults(original, assignFields(shapeOf(type).create(), original));
  for (const key of Object.keys(copy)) if (!Object.hasOwn(original, key)) delete copy[key];
  // `@nestjs/cqrs` attaches an `AsyncContext` under a symbol.
  for (const key of Object.getOwnPropertySymbols(original)) {
    Reflect.defineProperty(copy, key, Object.getOwnPropertyDescriptor(original, key)!);
  }
  // A getter is all that shows of a #private field.
  for (const name of gettersOf(type)) {
    const value = read(original, name);
    if (value !== THROWS && !isDeepStrictEqual(value, read(copy, name))) write(copy, name, value);
  }
  for (const [key, value] of changes) {
    if (key === '__proto__' || key === 'constructor') continue;
    if (value !== ABSENT) write(copy, key, value);
    else if (gettersOf(type).includes(key)) write(copy, key, undefined);
    else delete copy[key];
  }
  return copy;
}

function read(instance: Data, name: string): unknown {
  try {
    return instance[name];
  } catch {
    return THROWS;
  }
}

function write(instance: Data, name: string, value: unknown): void {
  try {
    instance[name] = value;
  } catch {
    // There is no setter, or its #private field does not exist, since no constructor has run.
    Object.defineProperty(instance, name, { value, writable: true, configurable: true });
  }
}

/** `Object.assign`, except that the target keeps its class. */
export function assignFields(target: Data, source: Data): Data {
  for (const key of Object.keys(source)) {
    if (key !== '__proto__' && key !== 'constructor') target[key] = source[key];
  }
  return target;
}
