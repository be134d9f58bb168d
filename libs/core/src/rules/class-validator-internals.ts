import type { Type } from '@nestjs/common';

/** What class-validator records for one decorator. */
export interface Rule {
  readonly type: string;
  readonly name?: string;
  readonly propertyName: string;
  readonly constraints?: readonly unknown[];
  readonly constraintCls?: Type;
  readonly each: boolean;
  readonly message?: unknown;
  readonly validateIf?: unknown;
}

/** The test behind a rule. */
export interface RuleTest {
  validate(value: unknown, context: object): unknown;
}

interface RuleStorage {
  /** By class. Before version 0.14 it is one list of rules. */
  readonly validationMetadatas: Map<unknown, unknown> | { target: unknown }[];
  getTargetValidationMetadatas(type: Type, schema: '', always: false, strict: false): Rule[];
  getTargetValidatorConstraints(type: Type): { async: boolean; instance: RuleTest }[];
}

export const CONDITION = 'conditionalValidation';
export const NESTED = 'nestedValidation';
export const ALLOW = 'whitelistValidation';

// Every copy of class-validator shares this global, so rules are found without loading it.
function storage(): RuleStorage | undefined {
  return (globalThis as { classValidatorMetadataStorage?: RuleStorage })
    .classValidatorMetadataStorage;
}

export function isOutdated(): boolean {
  return Array.isArray(storage()?.validationMetadatas);
}

/** A few map look-ups, where `rulesOf` scans every decorated class. */
export function hasClassRules(type: Type): boolean {
  const classes = storage()?.validationMetadatas;
  if (classes === undefined) return false;
  for (let link: unknown = type; typeof link === 'function'; link = Object.getPrototypeOf(link)) {
    if (Array.isArray(classes) ? classes.some((rule) => rule.target === link) : classes.has(link))
      return true;
  }
  return false;
}

/** The rules of a class, inherited ones included, by field. */
export function rulesOf(type: Type): Map<string, Rule[]> {
  const byField = new Map<string, Rule[]>();
  if (!hasClassRules(type)) return byField;
  for (const rule of storage()?.getTargetValidationMetadatas(type, '', false, false) ?? []) {
    byField.set(rule.propertyName, [...(byField.get(rule.propertyName) ?? []), rule]);
  }
  return byField;
}

/** The other classes that have a rule of this one's. A mapped type copies the record of each rule. */
export function sharersOfRules(type: Type): Type[] {
  const classes = storage()?.validationMetadatas;
  if (!(classes instanceof Map)) return [];
  // Each use of a built-in decorator makes a class for its test, or a list of its arguments.
  const markOf = ({ constraintCls, constraints }: Rule): unknown =>
    constraintCls?.name === 'CustomConstraint' ? constraintCls : constraints;
  const own = ((classes.get(type) ?? []) as Rule[]).filter(markOf);
  const fields = new Map(own.map((rule) => [markOf(rule), rule.propertyName]));
  const isShared = (rule: Rule): boolean => fields.get(markOf(rule)) === rule.propertyName;
  return [...(classes as Map<Type, Rule[]>)]
    .filter(([other, rules]) => other !== type && rules.some(isShared))
    .map(([other]) => other);
}

/** The test of a rule that was declared with an inline, synchronous validator, as built-ins are. */
export function inlineTestOf(rule: Rule): RuleTest | undefined {
  if (rule.constraintCls?.name !== 'CustomConstraint') return undefined;
  const [constraint] = storage()?.getTargetValidatorConstraints(rule.constraintCls) ?? [];
  return constraint?.async ? undefined : constraint?.instance;
}
