import { HttpException } from '@nestjs/common';
import { isDeepStrictEqual, types } from 'node:util';
import type { Data } from './class-layout.js';
import type { Field } from './shape.js';
import { castValue } from './text.js';

/** Runs a field's `@Transform()` functions. Throws what they throw. */
export function runTransforms(field: Field, value: unknown, owner: Data): unknown {
  const run = (input: unknown): unknown =>
    (field.transforms ?? []).reduce((each, transform) => transform(each, owner), input);
  const cast = field.mayCast && castValue(value, field.mayCast);
  if (cast === undefined || cast === value) return run(value);
  // A transform that is written for the text throws on the converted value, makes no list of it, or
  // cannot tell the two booleans apart, as with `value === 'true'`.
  try {
    const result = run(cast);
    const fits = field.shape.type !== 'array' || Array.isArray(result) || types.isSet(result);
    if (fits && (typeof cast !== 'boolean' || !isDeepStrictEqual(result, run(!cast))))
      return result;
  } catch {
    // It gets the text.
  }
  return run(value);
}

/** The words of a refusal that a transform meant for the client. */
export function refusalIn(error: unknown): string | undefined {
  return error instanceof HttpException && error.getStatus() < 500 ? error.message : undefined;
}
