import type { Type } from '@nestjs/common';
import { types } from 'node:util';
import { isPlainObject, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { nestedClassesOf } from '../binding/start-up-checks.js';
import { CONDITION, rulesOf, type Rule } from '../rules/class-validator-internals.js';
import { schemaOf } from '../rules/standard-schema.js';
import type { ValidationIssue } from '../rules/validation-failed-error.js';
import { nestedFieldsOf, withNestedInstances } from './class-rules.js';
import { classOf, copyWith } from './copy-message.js';
import { checkSchema, type Verdict } from './schema-rules.js';

const nesting = new WeakMap<Type, boolean>();
const rules = new WeakMap<Type, ReadonlyMap<string, readonly Rule[]>>();

/** Whether `@ValidateNested()` leads from this message to a schema. */
export function nestsSchemas(message: object): boolean {
  if (nestedFieldsOf(classOf(message)).length === 0) return false;
  // Code and transforms can put in an instance of any class, whatever the field declares.
  const reached = new Set([message]);
  const reach = (value: unknown): void => {
    if (typeof value === 'object' && value !== null && !isPlainObject(value)) reached.add(value);
  };
  for (const value of reached) {
    if (Array.isArray(value) || types.isSet(value) || types.isMap(value)) {
      value.forEach(reach);
      continue;
    }
    const type = classOf(value);
    if (mayNestSchemas(type) || (value !== message && schemaOf(type))) return true;
    for (const name of nestedFieldsOf(type)) reach((value as Data)[name]);
  }
  return false;
}

/** Whether the declared classes lead to one that has a schema. An object literal can stand for it. */
function mayNestSchemas(type: Type): boolean {
  let answer = nesting.get(type);
  if (answer === undefined) {
    const reached = new Set([type]);
    for (const each of reached) for (const nested of nestedClassesOf(each)) reached.add(nested);
    answer = [...reached].some(
      (each) =>
        nestedClassesOf(each).some(schemaOf) ||
        nestedFieldsOf(each).some((name) => shapeOf(each).fields.get(name)?.choose),
    );
    nesting.set(type, answer);
  }
  return answer;
}

/** Runs the schema of a message and those of its nested objects, which class-validator does not. */
export async function checkAllSchemas(message: object): Promise<Verdict> {
  const issues: ValidationIssue[] = [];
  const standIn = withNestedInstances(message as Data);
  const checked = await checkObject(standIn, '', issues);
  return { issues, message: checked === standIn ? message : checked };
}

async function checkObject(object: Data, at: string, issues: ValidationIssue[]): Promise<Data> {
  const type = classOf(object);
  const schema = schemaOf(type);
  let result = object;
  if (schema !== undefined) {
    const verdict = await checkSchema(schema, type, object);
    for (const issue of verdict.issues) issues.push(at === '' ? issue : under(at, issue));
    result = verdict.message as Data;
  }
  for (const name of nestedFieldsOf(type)) {
    // The outer schema has the say on its own keys, so that no transform applies twice.
    if (shapeOf(type).inSchema.has(name) || isSkipped(type, object, name)) continue;
    const value = await checkValue(object[name], at === '' ? name : `${at}.${name}`, issues);
    if (value !== object[name]) result = copyWith(type, result, [[name, value]]);
  }
  return result;
}

async function checkValue(value: unknown, at: string, issues: ValidationIssue[]): Promise<unknown> {
  if (typeof value !== 'object' || value === null || isPlainObject(value)) return value;
  const isMap = types.isMap(value);
  if (!isMap && !Array.isArray(value) && !types.isSet(value)) {
    return checkObject(value as Data, at, issues);
  }
  const before: [unknown, unknown][] = isMap
    ? [...value]
    : [...[...(value as unknown[])].entries()];
  const after: [unknown, unknown][] = [];
  for (const [key, item] of before) {
    after.push([key, await checkValue(item, `${at}.${String(key)}`, issues)]);
  }
  if (after.every(([, item], index) => item === before[index]![1])) return value;
  if (isMap) return new Map(after);
  const items = after.map(([, item]) => item);
  return Array.isArray(value) ? items : new Set(items);
}

/** `@ValidateIf()` switches off all of a field's rules. */
function isSkipped(type: Type, object: Data, name: string): boolean {
  if (!rules.has(type)) rules.set(type, rulesOf(type));
  return (rules.get(type)?.get(name) ?? []).some((rule) => {
    const applies = rule.constraints?.[0] as (owner: Data, value: unknown) => boolean;
    return rule.type === CONDITION && !applies(object, object[name]);
  });
}

function under(at: string, { path, message }: ValidationIssue): ValidationIssue {
  if (path === '') return { path: at, message: `${at}: ${message}` };
  return { path: `${at}.${path}`, message: `${at}.${message}` };
}
