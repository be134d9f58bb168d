import { isDeepStrictEqual, types } from 'node:util';
import { isPlainObject, type Data } from './class-layout.js';
import type { Filling } from './filling.js';
import type { Preprocess, Shape } from './shape.js';
import { isNeverEmpty } from './text.js';

/**
 * A function such as `trim` leaves `'5'` as text, which the `z.number()` behind it would refuse.
 * This gives the converted result in place of what was sent, but only where the function, which
 * the schema runs on it once more, would leave it as it is. So nothing is applied twice.
 * @param convert Gives `undefined` for a result that does not fit.
 */
export function convertedBehind(
  { run, inner }: Preprocess<Shape>,
  sent: unknown,
  convert: (shape: Shape, result: unknown) => unknown,
): unknown {
  const shape = inner();
  if (shape.type === 'string' && !shape.isTime) return sent;
  try {
    const result = attempt(run, sent);
    const converted = convert(shape, result);
    if (converted === undefined || isDeepStrictEqual(converted, result)) return sent;
    const again = attempt(run, converted);
    // A function that passes text through is written for the converted value.
    const wantsConverted =
      typeof sent === 'string' && result === sent && shape.checked && !shape.lenient;
    const isSafe = wantsConverted
      ? typeof again === typeof converted
      : isDeepStrictEqual(again, converted);
    return isSafe ? converted : sent;
  } catch {
    // The schema runs the function itself, and reports what it throws.
    return sent;
  }
}

/** The same for a message whose whole schema is behind a function. */
export function convertFieldsBehind(
  { plan, target }: Filling,
  convert: (shape: Shape, result: Data) => unknown,
): void {
  if (plan.preprocess === undefined) return;
  const isOpen = (key: string): boolean =>
    !plan.unruled?.has(key) && !(key in Object.getPrototypeOf(target));
  const sent = Object.fromEntries(Object.entries(target).filter(([key]) => isOpen(key)));
  const converted = convertedBehind(plan.preprocess, sent, (shape, result) =>
    isPlainObject(result) && Object.keys(result).every(isOpen) ? convert(shape, result) : undefined,
  );
  if (converted === sent) return;
  for (const key of Object.keys(sent)) delete target[key];
  Object.assign(target, converted);
}

/** True when the function passes empty text on to a schema that has no use for it. */
export function passesEmptyText({ run, inner }: Preprocess<Shape>): boolean {
  try {
    return isNeverEmpty(inner()) && attempt(run, '') === '';
  } catch {
    return false;
  }
}

/** Works on a copy, since a function may change its argument. */
function attempt(run: (value: unknown) => unknown, value: unknown): unknown {
  const result = run(copyOf(value));
  if (!types.isPromise(result)) return result;
  result.catch(() => undefined);
  throw new TypeError('The function is asynchronous.');
}

function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  if (types.isDate(value)) return new Date(value);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copyOf(inner)]));
}
