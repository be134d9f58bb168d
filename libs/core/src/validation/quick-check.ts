import type { Type } from '@nestjs/common';
import { isPlainObject, type Data } from '../binding/class-layout.js';
import { isWellKnown } from '../binding/rule-meanings.js';
import {
  ALLOW,
  CONDITION,
  inlineTestOf,
  NESTED,
  rulesOf,
  type Rule,
} from '../rules/class-validator-internals.js';

type Test = (value: unknown, owner: Data) => boolean;

const compiled = new WeakMap<object, (object: Data) => boolean>();

/**
 * True when an object certainly keeps its class-validator rules. class-validator collects a class's
 * rules anew for each object; this collects them once and runs the same tests. It answers only for
 * well-known rules, and leaves every failure and every doubt to class-validator.
 */
export function passesQuickly(object: object): boolean {
  const prototype = Object.getPrototypeOf(object) as { constructor: Type };
  let check = compiled.get(prototype);
  if (check === undefined) compiled.set(prototype, (check = compile(prototype.constructor)));
  return check(object as Data);
}

function compile(type: Type): (object: Data) => boolean {
  const fields: { name: string; conditions: Test[]; tests: Test[] }[] = [];
  for (const [name, rules] of rulesOf(type)) {
    const tests = rules.filter((r) => r.type !== CONDITION && r.type !== ALLOW).map(compileRule);
    if (!tests.every((test) => test !== undefined)) return () => false;
    const conditions = rules
      .filter((rule) => rule.type === CONDITION)
      .map((rule): Test => {
        const applies = rule.constraints?.[0] as (owner: Data, value: unknown) => boolean;
        return (value, owner) => applies(owner, value);
      });
    fields.push({ name, conditions, tests });
  }
  return (object) => {
    for (const { name, conditions, tests } of fields) {
      const value = object[name];
      if (allHold(conditions, value, object) && !allHold(tests, value, object)) return false;
    }
    return true;
  };
}

function allHold(tests: readonly Test[], value: unknown, owner: Data): boolean {
  for (const test of tests) if (!test(value, owner)) return false;
  return true;
}

function compileRule(rule: Rule): Test | undefined {
  if (rule.type === NESTED) return (value) => value === undefined || nestedPasses(value);
  const test = isWellKnown(rule) && !rule.validateIf ? inlineTestOf(rule) : undefined;
  if (test === undefined) return undefined;
  const { constraints, propertyName: property } = rule;
  const holds: Test = (value, object) =>
    test.validate(value, { constraints, property, value, object }) === true;
  if (!rule.each) return holds;
  return (value, owner) => Array.isArray(value) && value.every((item) => holds(item, owner));
}

function nestedPasses(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(nestedPasses);
  if (typeof value !== 'object' || value === null || isPlainObject(value)) return false;
  return !(Symbol.iterator in value) && passesQuickly(value);
}
