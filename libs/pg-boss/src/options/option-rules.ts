import { shown } from 'nestjs-mediator';

/** Says what a value should have been, or nothing if it is fine. */
export type Rule = (value: unknown) => string | undefined;

export const DAY = 86_400_000;

export const SCHEMA_NAME = /^[a-z_][a-z0-9_]{0,49}$/;

export function wholeNumber(min: number, max: number): Rule {
  return (value) =>
    Number.isInteger(value) && (value as number) >= min && (value as number) <= max
      ? undefined
      : `a whole number from ${min} to ${max}`;
}

export function ofType(...types: string[]): Rule {
  return (value) =>
    value !== null && types.includes(typeof value) ? undefined : `a ${types.join(' or a ')}`;
}

export function listOf(rule: Rule): Rule {
  return (value) => {
    if (!Array.isArray(value)) return 'an array';
    const wanted = value.map(rule).find(Boolean);
    return wanted && `an array, each item ${wanted}`;
  };
}

export function matching(pattern: RegExp, wanted: string): Rule {
  return (value) => (typeof value === 'string' && pattern.test(value) ? undefined : wanted);
}

// pg-boss puts a queue's name into SQL text. Names that start with `_` are its own and ours.
export const queueName = matching(
  /^[a-z0-9][\w./-]{0,99}$/i,
  'up to 100 letters, digits and any of _ . / -, starting with a letter or a digit',
);

/** One sentence for each option that is unknown or breaks its rule. `undefined` is always fine. */
export function problemsIn(options: object, rules: Readonly<Record<string, Rule>>): string[] {
  if (Object(options) !== options) return [`expected an object, but got ${shown(options)}.`];
  return Object.entries(options).flatMap(([key, value]: [string, unknown]) => {
    if (!Object.hasOwn(rules, key)) {
      return `${JSON.stringify(key)} is not an option. Use one of: ${Object.keys(rules).join(', ')}.`;
    }
    const wanted = value === undefined ? undefined : rules[key]?.(value);
    return wanted ? `${key} must be ${wanted}, but got ${shown(value)}.` : [];
  });
}

export const tag = matching(/^[^\p{Cc}\p{Cs}]{1,200}$/u, 'up to 200 printable characters');
