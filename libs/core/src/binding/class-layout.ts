import type { Type } from '@nestjs/common';
import { readClassSource } from './class-source.js';

export type Data = Record<string, unknown>;

/** What a class's own code says about its instances, whatever its rules. */
export interface ClassLayout {
  /** A new instance that holds its defaults and no other field. */
  readonly create: () => Data;
  /** The fields that can be seen, each with its constructor parameter's type where it is known. */
  readonly fields: ReadonlyMap<string, unknown>;
  /** The fields that the constructor cannot do without. */
  readonly parameters: ReadonlySet<string>;
  readonly defaults: Readonly<Data>;
}

const layouts = new WeakMap<Type, ClassLayout>();

export function layoutOf(type: Type): ClassLayout {
  let layout = layouts.get(type);
  if (layout === undefined) layouts.set(type, (layout = readLayout(type)));
  return layout;
}

function readLayout(type: Type): ClassLayout {
  const fields = new Map<string, unknown>();
  const parameters = new Set<string>();
  let needsArguments: boolean | undefined;
  for (let link = type; link.prototype !== undefined; link = Object.getPrototypeOf(link) as Type) {
    const source = readClassSource(link);
    const types = Reflect.getOwnMetadata('design:paramtypes', link) as unknown[] | undefined;
    for (const [name, position] of source.fields) {
      fields.set(
        name,
        fields.get(name) ?? (position === undefined ? undefined : types?.[position]),
      );
      if (link === type && position !== undefined && position < link.length) parameters.add(name);
    }
    if (link.length > 0) needsArguments ??= true;
    else if (!source.forwardsArguments) needsArguments ??= false;
  }

  const probe = needsArguments ? undefined : tryToConstruct(type);
  if (probe === undefined) {
    return {
      fields,
      parameters,
      defaults: {},
      create: () => Object.create(type.prototype as object) as Data,
    };
  }
  const names = Object.keys(probe);
  for (const name of names) if (!fields.has(name)) fields.set(name, undefined);
  // Deleting properties last to first lets V8 keep the object in its fast form.
  const unset = names.filter((name) => probe[name] === undefined).reverse();
  const create = (): Data => {
    const instance = new type() as Data;
    for (const name of unset) delete instance[name];
    return instance;
  };
  return { fields, parameters, defaults: probe, create };
}

/** A rest parameter or `arguments` can hide that a constructor needs arguments. */
function tryToConstruct(type: Type): Data | undefined {
  try {
    return new type() as Data;
  } catch {
    return undefined;
  }
}

/** True for an object literal or parsed JSON, from this realm or another. */
export function isPlainObject(value: unknown): value is Data {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
