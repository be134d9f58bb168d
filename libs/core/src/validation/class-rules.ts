import type { Type } from '@nestjs/common';
import type { ValidationError } from 'class-validator';
import { types } from 'node:util';
import { isPlainObject, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { UnknownNestedTypeError } from '../binding/message-fields.js';
import { underBothNames } from '../binding/sent-data.js';
import { EXPECTED, parseText } from '../binding/text.js';
import { NESTED, rulesOf } from '../rules/class-validator-internals.js';
import type { ClassValidatorOptions } from '../rules/options.js';
import type { ValidationIssue } from '../rules/validation-failed-error.js';
import { assignFields, classOf, copyWith } from './copy-message.js';

/** Runs class-validator, and words its errors as Nest's `ValidationPipe` does. */
export async function classRuleIssues(
  message: object,
  options?: ClassValidatorOptions,
): Promise<ValidationIssue[]> {
  const { validate } = await import('class-validator');
  const errors = await validate(withNestedInstances(message as Data), {
    forbidUnknownValues: false,
    ...options,
    // The issues are worded from the values, and never hold them.
    validationError: { value: true },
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

export function nestedFieldsOf(type: Type): readonly string[] {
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
export function withNestedInstances(object: Data): Data {
  const type = classOf(object);
  const changes: [string, unknown][] = [];
  for (const name of nestedFieldsOf(type)) {
    const plan = shapeOf(type);
    const field = plan.fields.get(name) ?? plan.unruled.get(name);
    const convertAll = (items: unknown[]): unknown[] | undefined => {
      const converted = items.map(convert);
      return converted.every((item, at) => item === items[at]) ? undefined : converted;
    };
    const convert = (value: unknown): unknown => {
      if (typeof value !== 'object' || value === null) return value;
      if (Array.isArray(value)) return convertAll(value) ?? value;
      if (types.isMap(value)) {
        const items = convertAll([...value.values()]);
        return items ? new Map([...value.keys()].map((key, at) => [key, items[at]])) : value;
      }
      if (types.isSet(value)) {
        const items = convertAll([...value]);
        return items ? new Set(items) : value;
      }
      if (!isPlainObject(value)) return withNestedInstances(value as Data);
      const shape = (field?.choose?.(underBothNames(plan, object), object) ?? field)?.shape;
      const nested = (shape?.item ?? shape)?.object?.(value);
      if (nested === undefined || (field?.choose && nested.expected !== undefined)) {
        throw new UnknownNestedTypeError(type, name);
      }
      const instance = assignFields(nested.create(), value);
      return isPlainObject(instance) ? instance : withNestedInstances(instance);
    };
    const value = convert(object[name]);
    if (value !== object[name]) changes.push([name, value]);
  }
  return changes.length > 0 ? copyWith(type, object, changes) : object;
}
