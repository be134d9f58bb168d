import type { FieldType, Shape } from './shape.js';

const NUMBER = /^-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INTEGER = /^-?\d+$/;
const DATE =
  /^(\d{4}-\d\d-\d\d)(?:T(?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:\d\d))?$/;
const SPACE_FOR_PLUS = /^(\d{4}-\d\d-\d\dT[\d:.]{5,18}) (\d\d(?::?\d\d)?)$/;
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

/** What no string may hold, as the end of that sentence. */
export function flawOf(text: string, allowNul = false): string | undefined {
  // PostgreSQL cannot store it, and much else ends a string at it.
  if (!allowNul && text.includes('\0')) return 'text without the NUL character (U+0000)';
  // Half of a surrogate pair makes encoders throw, some of class-validator's among them.
  const isWellFormed = (text as string & { isWellFormed(): boolean }).isWellFormed();
  return isWellFormed ? undefined : 'well-formed Unicode text';
}

/** What a shape takes, to finish the same sentence. */
export function expectedOf({ type, values, isNumericEnum }: Shape): string {
  if (values === undefined || (type === 'unknown' && !isNumericEnum)) return EXPECTED[type];
  return `one of the following values: ${values.join(', ')}`;
}

/** True when empty text cannot be a value, so that it is what a form sends for an unfilled input. */
export function isNeverEmpty(shape: Shape): boolean {
  const { type, values, item } = shape;
  if (shape.asSent || values?.includes('')) return false;
  if (shape.orItem) return isNeverEmpty(item!);
  if (type === 'string') return values !== undefined || Boolean(shape.isTime || shape.isSpelling);
  if (type === 'array') return item !== undefined && item.type !== 'array' && isNeverEmpty(item);
  return type !== 'unknown' || shape.alternatives !== undefined;
}

/** A URL or form reads a bare `+` as a space, which has no other meaning before a time's zone. */
export function restorePlus(text: string, shape: Omit<Shape, 'describe'>): string {
  const isTime = shape.type === 'date' || shape.isTime || shape.alternatives?.includes('date');
  return isTime ? text.replace(SPACE_FOR_PLUS, '$1+$2') : text;
}

/** What `@Type(() => Number)` and its like make of a value, or `undefined` if that would be a guess. */
export function castValue(value: unknown, type: FieldType): unknown {
  if (typeof value === 'string') return parseText(value, type);
  if (typeof value !== 'number' && typeof value !== 'boolean') return undefined;
  if (type === 'string') return String(value);
  if (typeof value === 'boolean') return type === 'boolean' ? value : undefined;
  if (type === 'date') return Number.isNaN(new Date(value).getTime()) ? undefined : new Date(value);
  return type === 'boolean' ? undefined : value;
}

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
