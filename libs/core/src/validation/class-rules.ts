import type { Type } from '@nestjs/common';
import type { ValidationError } from 'class-validator';
import { isPlainObject, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { UnknownNestedTypeError } from '../binding/message-fields.js';
import type { Shape } from '../binding/shape.js';
import { EXPECTED, parseText } from '../binding/text.js';
import { NESTED, rulesOf } from './class-validator-internals.js';
import type { ValidationIssue } from './validation-failed-error.js';

/** Runs class-validator, and words its errors as Nest's `ValidationPipe` does. */
export async function classRuleIssues(message: object): Promise<ValidationIssue[]> {
  const { validate } = await import('class-validator');
  const errors = await validate(withNestedInstances(message as Data), {
    forbidUnknownValues: false,
  });
  return errors.flatMap((error) => issuesOf(error, ''));
}

function issuesOf(error: ValidationError, prefix: string): ValidationIssue[] {
  const { property, constraints = {}, children = [] } = error;
  const value: unknown = error.value;
  const path = prefix + property;
  const own = Object.values(constraints).map((message) => {
    // A client that sends JSON needs to hear the format, not the name of a JavaScript class.
    const isBadDate =
      message === `${property} must be a Date instance` &&
      (typeof value !== 'string' || parseText(value, 'date') === undefined);
    return { path, message: isBadDate ? `${path} must be ${EXPECTED.date}` : prefix + message };
  });
  return [...own, ...children.flatMap((child) => issuesOf(child, `${path}.`))];
}

const nestedFields = new WeakMap<Type, readonly string[]>();

function nestedFieldsOf(type: Type): readonly string[] {
  let names = nestedFields.get(type);
  if (names === undefined) {
    const nested = [...rulesOf(type)].filter(([, rules]) => rules.some((r) => r.type === NESTED));
    nestedFields.set(type, (names = nested.map(([name]) => name)));
  }
  return names;
}

/**
 * TypeScript lets an object literal stand in for a nested class, and class-validator would find no
 * rules on it. This returns a stand-in for the message in which such literals are instances.
 */
function withNestedInstances(object: Data): Data {
  const type = (Object.getPrototypeOf(object) as { constructor: Type }).constructor;
  let standIn = object;
  for (const name of nestedFieldsOf(type)) {
    const convert = (value: unknown, shape: Shape | undefined): unknown => {
      if (Array.isArray(value)) {
        const items = value.map((item) => convert(item, shape));
        return items.every((item, at) => item === value[at]) ? value : items;
      }
      if (typeof value !== 'object' || value === null) return value;
      if (!isPlainObject(value)) return withNestedInstances(value as Data);
      if (shape?.object === undefined) throw new UnknownNestedTypeError(type, name);
      const instance = assignFields(shape.object(value).create(), value);
      return isPlainObject(instance) ? instance : withNestedInstances(instance);
    };
    const shape = shapeOf(type).fields.get(name)?.shape;
    const value = convert(object[name], shape?.item ?? shape);
    if (value === object[name]) continue;
    if (standIn === object) standIn = assignFields(shapeOf(type).create(), object);
    standIn[name] = value;
  }
  return standIn;
}

/** `Object.assign`, except that the target keeps its class. */
export function assignFields(target: Data, source: Data): Data {
  for (const key of Object.keys(source)) {
    if (key !== '__proto__' && key !== 'constructor') target[key] = source[key];
  }
  return target;
}
