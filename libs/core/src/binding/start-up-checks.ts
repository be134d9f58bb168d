import type { Type } from '@nestjs/common';
import { NESTED, rulesOf } from '../rules/class-validator-internals.js';
import { isBuiltIn, lostDefaultsOf, unreadableIn } from './class-layout.js';
import { fixedTypeOf, transformerHintsOf } from './class-transformer-internals.js';
import { mappedTypeProblem } from './mapped-types-internals.js';

interface Report {
  problem(text: string): void;
  warn(text: string): void;
}

/** Reports what these messages, and the classes nested in them, would lose in silence. */
export function checkBinding(messages: Iterable<Type>, report: Report): void {
  const types = new Set(messages);
  for (const type of types) {
    const problem = mappedTypeProblem(type);
    if (problem !== undefined) report.problem(problem);
    for (const { name } of unreadableIn(type)) {
      report.warn(
        `The code of ${name} has syntax that cannot be parsed, so its defaults, and its fields that ` +
          'have no rule, are not known. Update the acorn package, or move its methods elsewhere.',
      );
    }
    for (const name of lostDefaultsOf(type)) {
      report.warn(
        `${type.name}.${name} has no default when it is built from plain data, since that takes ` +
          'running a constructor that needs arguments and does more than store them. Make the ' +
          'default a literal, or move the other work of the constructor to a static method.',
      );
    }
    for (const nested of nestedClassesOf(type)) types.add(nested);
  }
}

const nestedClasses = new WeakMap<Type, readonly Type[]>();

/** The classes of the `@ValidateNested()` fields, as far as they are known before any data is. */
export function nestedClassesOf(type: Type): readonly Type[] {
  let classes = nestedClasses.get(type);
  if (classes === undefined) nestedClasses.set(type, (classes = findNestedClasses(type)));
  return classes;
}

function findNestedClasses(type: Type): Type[] {
  return [...rulesOf(type)].flatMap(([name, rules]) => {
    if (!rules.some((rule) => rule.type === NESTED)) return [];
    const { hint } = transformerHintsOf(type, name, true);
    const declared: unknown = Reflect.getMetadata('design:type', type.prototype as object, name);
    const subTypes = hint?.options?.discriminator?.subTypes.map(({ value }) => value) ?? [];
    return [fixedTypeOf(hint, name).type ?? declared, ...subTypes].filter(
      (one): one is Type => typeof one === 'function' && !isBuiltIn(one as Type),
    );
  });
}
