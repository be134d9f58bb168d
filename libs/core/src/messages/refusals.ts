import { inspect } from 'node:util';

/** A URL, or a list of settings, that may hold a password. */
const SECRET = /:\/\/|:.*@|password\s*=/is;

/** @internal A refused value, for an error. An object's fields and connection strings may be secret. */
export function shown(value: unknown): string {
  if (typeof value === 'string' && SECRET.test(value)) return 'a URL or connection string';
  if (Array.isArray(value)) {
    const items = value.slice(0, 10).map((item) => (Array.isArray(item) ? '[…]' : shown(item)));
    return `[${items.join(', ')}${value.length > 10 ? ', …' : ''}]`;
  }
  if (typeof value === 'function') return value.name || 'a function';
  if (typeof value !== 'object' || value === null || value instanceof Date) {
    return inspect(value, { maxStringLength: 200, breakLength: Infinity });
  }
  const { name = 'Object' } = (value.constructor as { name?: string } | undefined) ?? {};
  return name === 'Object' ? 'an object' : `an instance of ${name}`;
}

export function refusal(subject: string, needs: string, value: unknown): TypeError {
  return new TypeError(
    value === undefined
      ? `${subject} got undefined instead of ${needs}. A circular import is the likely cause: ` +
          'move it to a file that does not import this one.'
      : `${subject} needs ${needs}, but got ${shown(value)}.`,
  );
}

/**
 * @internal Refuses a decorator's argument. For `undefined` it returns a decorator that throws,
 * since the stack of a circular import says little, and only that decorator learns the class.
 */
export function refusing(decorator: string, needs: string, value: unknown): (on: object) => never {
  if (value !== undefined) throw refusal(decorator, needs, value);
  return (on) => {
    const { name } = typeof on === 'function' ? on : on.constructor;
    throw refusal(`${decorator} on ${name}`, needs, value);
  };
}

/** Refuses the first value that is no class, if there is one. */
export function refusingNonClass(
  decorator: string,
  values: readonly unknown[],
): ((on: object) => never) | undefined {
  const at = values.findIndex((value) => typeof value !== 'function');
  return at < 0 ? undefined : refusing(decorator, 'a class', values[at]);
}
