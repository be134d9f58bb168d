import type { Type } from '@nestjs/common';
import { types } from 'node:util';
import { hasClassRules } from '../rules/class-validator-internals.js';
import type { Data } from './class-layout.js';
import { shapeOf } from './class-shape.js';

/** A key that an instance does not declare, and holds only so that a transform can read it. */
export interface LentKey {
  readonly instance: Data;
  readonly key: string;
  readonly path: readonly (string | number)[];
}

/** Takes the keys back, and returns those whose instance is part of what the transform gave. */
export function takeBack(lent: readonly LentKey[], result: unknown): LentKey[] {
  if (lent.length === 0) return [];
  const kept = objectsIn(result);
  const stillThere = lent.filter(({ instance }) => kept.has(instance));
  for (const { instance, key } of stillThere) reset(instance, key);
  return stillThere;
}

/**
 * A transform may build instances itself, as with `plainToInstance`. This takes out of them what
 * the client sent for a field that has no rule.
 */
export function dropUndeclared(result: unknown, sent: unknown): void {
  const instances = [...objectsIn(result)].filter((one) => hasClassRules(one.constructor as Type));
  if (instances.length === 0) return;
  const keys = new Set([...objectsIn(sent)].flatMap((object) => Object.keys(object)));
  // From text, such as JSON, a transform can make any key.
  const isFromText = [sent].flat().some((item) => typeof item === 'string');
  for (const instance of instances) {
    const { ruled, inSchema } = shapeOf(instance.constructor as Type);
    for (const key of Object.keys(instance)) {
      if (!ruled.has(key) && !inSchema.has(key) && (isFromText || keys.has(key)))
        reset(instance, key);
    }
  }
}

function reset(instance: Data, key: string): void {
  const { unruled, create } = shapeOf(instance.constructor as Type);
  const initial = unruled.has(key) ? create()[key] : undefined;
  if (initial === undefined) Reflect.deleteProperty(instance, key);
  else Reflect.set(instance, key, initial);
}

function objectsIn(root: unknown): Set<Data> {
  const objects = new Set<Data>();
  const add = (value: unknown): void => {
    if (typeof value === 'object' && value !== null && !ArrayBuffer.isView(value)) {
      objects.add(value as Data);
    }
  };
  add(root);
  for (const object of objects) {
    if (types.isMap(object) || types.isSet(object)) object.forEach(add);
    else Object.values(object).forEach(add);
  }
  return objects;
}
