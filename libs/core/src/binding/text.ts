import type { FieldType } from './shape.js';

const NUMBER = /^-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INTEGER = /^-?\d+$/;
const DATE =
  /^(\d{4}-\d\d-\d\d)(?:T(?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:\d\d))?$/;
// Parsing a big integer takes more than linear time.
const MAX_BIGINT_DIGITS = 1000;

/** What each type takes, to finish the sentence "`field` must be …". */
export const EXPECTED: Readonly<Record<FieldType, string>> = {
  string: 'a string',
  number: 'a number, such as 12 or -0.5',
  integer: 'an integer, such as 12',
  bigint: 'an integer in a string, such as "12"',
  boolean: 'true or false',
  date: 'an ISO 8601 date: YYYY-MM-DD, or with a time and zone, YYYY-MM-DDThh:mm:ssZ',
  array: 'an array',
  object: 'an object',
  unknown: 'a value',
};

/** The value that this text spells in the given type, or `undefined` if it spells none exactly. */
export function parseText(text: string, type: FieldType): unknown {
  switch (type) {
    case 'boolean':
      return text === 'true' ? true : text === 'false' ? false : undefined;
    case 'integer':
    case 'number': {
      const value = Number(text);
      if (INTEGER.test(text)) return Number.isSafeInteger(value) ? value : undefined;
      return type === 'number' && NUMBER.test(text) && Number.isFinite(value) ? value : undefined;
    }
    case 'bigint':
      return text.length <= MAX_BIGINT_DIGITS && INTEGER.test(text) ? BigInt(text) : undefined;
    case 'date':
      return parseDate(text);
    case 'array':
    case 'object':
      return parseJson(text);
    default:
      return text;
  }
}

/** A time needs a zone: without one its meaning would depend on where the server stands. */
function parseDate(text: string): Date | undefined {
  const day = DATE.exec(text)?.[1];
  if (day === undefined) return undefined;
  const date = new Date(text);
  // `Date` reads 30 February as a day in March.
  const isReal = !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day);
  return isReal ? date : undefined;
}

function parseJson(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
