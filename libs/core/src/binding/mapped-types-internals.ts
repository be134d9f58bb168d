import type { Type } from '@nestjs/common';
import { CONDITION, rulesOf, sharersOfRules } from '../rules/class-validator-internals.js';
import { schemaOf } from '../rules/standard-schema.js';
import { lineageOf } from './class-layout.js';

// The mapped types of @nestjs/mapped-types, @nestjs/swagger and @nestjs/graphql all call this
// function from their constructor.
const COPIES_DEFAULTS = /\binheritPropertyInitializers\)?\(this,/;
// A class that is nothing but such a call, under whatever name a bundler gave the function.
const ONLY_CALLS =
  /^class[^{]*\{\s*constructor\(\)\s*\{[^;=]{0,40}(?:=>[^;=]{0,40})?\(this,[^=]{0,60}$/;

/** Why a class that extends a mapped type, such as `PartialType(Create)`, would go unchecked. */
export function mappedTypeProblem(type: Type): string | undefined {
  const root = lineageOf(type).at(-1);
  if (root === undefined || schemaOf(type) !== undefined) return undefined;
  const source = Function.prototype.toString.call(root);
  const isMapped = COPIES_DEFAULTS.test(source);
  if (!isMapped && !ONLY_CALLS.test(source)) return undefined;

  const origins = originsOf(root);
  // An origin whose constructor throws without arguments shows only by the rules that it gave.
  const unseen = sharersOfRules(root).filter(
    (other) => !origins.some((seen) => lineageOf(seen).includes(other)),
  );
  const owner = [...unseen, ...origins].findLast((origin) => schemaOf(origin) !== undefined);
  if (owner !== undefined) {
    return (
      `${type.name} extends a mapped type of ${owner.name}. A mapped type does not copy a static ` +
      `schema, so its fields would go unchecked. Give ${type.name} a schema of its own, such as ` +
      `static schema = ${owner.name}.schema.partial().`
    );
  }
  const lost = [...unseen, ...origins]
    .flatMap(fileFieldsOf)
    .find((name) => rulesOf(type).has(name) && !fileFieldsOf(type).includes(name));
  if (lost !== undefined) {
    return (
      `${type.name} extends a mapped type, which does not copy @FileField(), so a client could set ` +
      `${lost} to any data. Declare ${lost} in ${type.name} again, with @FileField().`
    );
  }
  if (!isMapped || origins.length > 0) return undefined;
  if ([...rulesOf(type).values()].flat().some((rule) => rule.type !== CONDITION)) return undefined;
  return (
    `${type.name} extends a mapped type that gave it no rules, so its fields would go ` +
    `unchecked. A mapped type does not copy a static schema. Give ${type.name} a schema of its own.`
  );
}

/** The classes that a message's mapped type was made from. It inherits none of their decorators. */
export function mappedOriginsOf(type: Type): Type[] {
  const root = lineageOf(type).at(-1);
  const source = root === undefined ? '' : Function.prototype.toString.call(root);
  if (!COPIES_DEFAULTS.test(source) && !ONLY_CALLS.test(source)) return [];
  return originsOf(root!);
}

/** What `@FileField()` of the actions entry records. */
function fileFieldsOf(type: Type): string[] {
  const slots = Reflect.getMetadata('nestjs-mediator:file-fields', type) as
    { property: string }[] | undefined;
  return slots?.map(({ property }) => property) ?? [];
}

/**
 * A mapped type keeps the class that it came from in a closure. Its constructor makes an instance of
 * that class and lists its properties, which is the one moment at which the class can be seen. The
 * function is put back before anything else runs, since constructors are synchronous.
 */
function originsOf(mapped: Type): Type[] {
  const origins: Type[] = [];
  const list = Object.getOwnPropertyNames;
  Reflect.set(Object, 'getOwnPropertyNames', (instance: object): string[] => {
    const { constructor } = Object(instance) as { constructor?: unknown };
    if (typeof constructor === 'function') origins.push(constructor as Type);
    return list(instance);
  });
  try {
    new mapped();
  } catch {
    // It only looked like a mapped type: those catch what their origin throws.
  } finally {
    Reflect.set(Object, 'getOwnPropertyNames', list);
  }
  return origins;
}
