import type { Type } from '@nestjs/common';
import { readClassSource, type ClassSource } from './class-source.js';
import type { Literal } from './syntax.js';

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
  /** The fields that get a default although the constructor needs arguments. */
  readonly restored: readonly string[];
}

const layouts = new WeakMap<Type, ClassLayout>();

export function layoutOf(type: Type): ClassLayout {
  let layout = layouts.get(type);
  if (layout === undefined) layouts.set(type, (layout = readLayout(type)));
  return layout;
}

function readLayout(type: Type): ClassLayout {
  const chain = chainOf(type);
  const fields = new Map<string, unknown>();
  const parameters = new Set<string>();
  for (const { link, source } of chain) {
    const types = Reflect.getOwnMetadata('design:paramtypes', link) as unknown[] | undefined;
    for (const [name, position] of source.fields) {
      fields.set(
        name,
        fields.get(name) ?? (position === undefined ? undefined : types?.[position]),
      );
      if (link === type && position !== undefined && position < link.length) parameters.add(name);
    }
  }

  const whole = canRun(type, chain) ? factoryOf(() => new type()) : undefined;
  const { create, defaults } = whole ?? withoutConstructor(type, chain);
  for (const name of Object.keys(defaults)) if (!fields.has(name)) fields.set(name, undefined);
  const restored =
    whole && !needsArguments(chain)
      ? []
      : Object.keys(defaults).filter((name) => defaults[name] !== undefined);
  return { fields, parameters, defaults, restored, create };
}

/** The fields whose default is lost, since it is no literal and the constructor cannot be run. */
export function lostDefaultsOf(type: Type): string[] {
  if (lineageOf(type).every((link) => link.length === 0)) return [];
  const chain = chainOf(type);
  if (canRun(type, chain)) return [];
  return [...defaultsOf(chain.slice(0, argumentDepth(chain)))]
    .filter(([, literal]) => literal === undefined)
    .map(([name]) => name);
}

/** The classes in a lineage whose fields cannot be seen, since the parser failed on their text. */
export function unreadableIn(type: Type): Type[] {
  if (lineageOf(type).every((link) => link.length === 0)) return [];
  return chainOf(type)
    .filter(({ link, source }) => source === UNREADABLE && !isBuiltIn(link))
    .map(({ link }) => link);
}

export function isBuiltIn(type: Type): boolean {
  const name = type.name as keyof typeof globalThis;
  return globalThis[name] === type || Function.prototype.toString.call(type).endsWith('code] }');
}

/** A class, then its parents. */
export function lineageOf(type: Type): Type[] {
  const lineage: Type[] = [];
  for (let link = type; link.prototype !== undefined; link = Object.getPrototypeOf(link) as Type) {
    lineage.push(link);
  }
  return lineage;
}

type Chain = readonly { readonly link: Type; readonly source: ClassSource }[];
type Factory = Pick<ClassLayout, 'create' | 'defaults'>;

const UNREADABLE: ClassSource = {
  fields: new Map(),
  defaults: new Map(),
  hasParameters: true,
  forwardsArguments: true,
  onlyStores: false,
};

const sources = new WeakMap<Type, ClassSource>();

function chainOf(type: Type): Chain {
  return lineageOf(type).map((link) => {
    let source = sources.get(link);
    if (source === undefined) {
      source = readClassSource(Function.prototype.toString.call(link)) ?? UNREADABLE;
      sources.set(link, source);
    }
    return { link, source };
  });
}

/** How many classes, from the bottom, can see an argument. Those above them take none. */
function argumentDepth(chain: Chain): number {
  return chain.findLastIndex(({ source }) => source.hasParameters) + 1;
}

function needsArguments(chain: Chain): boolean {
  const first = chain.find(({ link, source }) => link.length > 0 || !source.forwardsArguments);
  return first !== undefined && first.link.length > 0;
}

/** Whether it is safe to call the constructor with no argument. */
function canRun(type: Type, chain: Chain): boolean {
  if (!needsArguments(chain)) return true;
  // A setter is code too, and would be given `undefined`.
  const isField = (name: string): boolean => !(name in type.prototype);
  return chain
    .slice(0, argumentDepth(chain))
    .every(({ source }) => source.onlyStores && [...source.fields.keys()].every(isField));
}

/** Runs only the parents that take no argument, and copies the literal defaults of the others. */
function withoutConstructor(type: Type, chain: Chain): Factory {
  const depth = argumentDepth(chain);
  const parent = depth > 0 ? chain[depth]?.link : undefined;
  const base = parent && factoryOf(() => Reflect.construct(parent, [], type) as object);
  const literals = [...defaultsOf(base ? chain.slice(0, depth) : chain)].filter(
    ([name, literal]) =>
      !(name in type.prototype) && (literal?.() !== undefined || (base && name in base.defaults)),
  );
  const create = (): Data => {
    const instance = base?.create() ?? (Object.create(type.prototype as object) as Data);
    for (const [name, literal] of literals) {
      const value = literal?.();
      if (value === undefined) delete instance[name];
      else instance[name] = value;
    }
    return instance;
  };
  return { create, defaults: create() };
}

function defaultsOf(chain: Chain): Map<string, Literal | undefined> {
  const defaults = new Map<string, Literal | undefined>();
  let getsNoArguments = true;
  for (const { source } of chain) {
    for (const [name, { literal, isForArgument }] of source.defaults) {
      if (defaults.has(name)) continue;
      defaults.set(name, isForArgument && !getsNoArguments ? undefined : literal);
    }
    getsNoArguments &&= source.forwardsArguments;
  }
  return defaults;
}

/** A rest parameter can hide that a constructor needs arguments, and one may freeze its instance. */
function factoryOf(construct: () => unknown): Factory | undefined {
  let probe: Data;
  try {
    probe = construct() as Data;
  } catch {
    return undefined;
  }
  if (!Object.isExtensible(probe)) return undefined;
  // Deleting properties last to first lets V8 keep the object in its fast form.
  const unset = Object.keys(probe)
    .filter((name) => probe[name] === undefined)
    .reverse();
  const create = (): Data => {
    const instance = construct() as Data;
    for (const name of unset) delete instance[name];
    return instance;
  };
  return { create, defaults: probe };
}

/** True for an object literal or parsed JSON, from this realm or another. */
export function isPlainObject(value: unknown): value is Data {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
