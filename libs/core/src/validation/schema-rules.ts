import type { Type } from '@nestjs/common';
import { types } from 'node:util';
import { isPlainObject, type Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { EXPECTED, parseText } from '../binding/text.js';
import { MediatorConfigurationError } from '../messages/errors.js';
import type { SchemaIssue, SchemaResult, StandardSchema } from '../rules/standard-schema.js';
import type { ValidationIssue } from '../rules/validation-failed-error.js';
import { ABSENT, copyWith, gettersOf } from './copy-message.js';

/** The outcome of validation. `message` is what the handler should get. */
export interface Verdict {
  readonly issues: readonly ValidationIssue[];
  readonly message: object;
}

/** Runs a Standard Schema, without a promise unless the schema needs one. */
export function checkSchema(
  schema: StandardSchema,
  type: Type,
  message: object,
): Verdict | Promise<Verdict> {
  const { unruled, inSchema } = shapeOf(type);
  const input: Data = {};
  for (const [key, value] of Object.entries(message)) {
    // A strict schema would refuse the class's other fields, and those that are merely defined.
    if (value === undefined || key === '__proto__') continue;
    if (!unruled.has(key) || inSchema.has(key)) input[key] = value;
  }
  for (const key of gettersOf(type)) {
    const value = inSchema.has(key) ? (message as Data)[key] : undefined;
    if (value !== undefined) input[key] = value;
  }
  const judge = ({ issues, value }: SchemaResult): Verdict =>
    issues === undefined
      ? { issues: [], message: withOutput(type, message as Data, input, value) }
      : { issues: issues.map((issue) => toIssue(issue, input)), message };
  const result = schema['~standard'].validate(input);
  return 'then' in result ? Promise.resolve(result).then(judge) : judge(result);
}

/** Gives a copy that holds the schema's output: the caller may send its message again. */
function withOutput(type: Type, message: Data, input: Data, result: unknown): object {
  if (result === undefined || result === null) return message;
  if (typeof result !== 'object' || Array.isArray(result)) {
    throw new MediatorConfigurationError([
      `${type.name}.schema gave ${Array.isArray(result) ? 'an array' : `a ${typeof result}`}, which ` +
        'a message cannot hold. Have its transform return an object of fields.',
    ]);
  }
  const output = result as Data;
  const { fields, rest, inSchema, ruled } = shapeOf(type);
  const changed = Object.keys(output).filter((key) => !isSameData(output[key], input[key]));
  // What the schema left out is unchecked, unless it has a rule or only code can have set it.
  const dropped = Object.keys(input).filter(
    (key) =>
      !Object.hasOwn(output, key) &&
      (inSchema.has(key) || (!ruled.has(key) && (rest !== undefined || fields.has(key)))),
  );
  if (changed.length === 0 && dropped.length === 0) return message;
  return copyWith(type, message, [
    ...dropped.map((key): [string, unknown] => [key, ABSENT]),
    ...changed.map((key): [string, unknown] => [key, output[key]]),
  ]);
}

/** Schemas copy nested objects. Where the copy says nothing new, the original keeps its class. */
function isSameData(output: unknown, input: unknown): boolean {
  if (Object.is(output, input)) return true;
  if (typeof input !== 'object' || input === null || types.isDate(input)) return false;
  if (Array.isArray(output) ? !Array.isArray(input) : !isPlainObject(output)) return false;
  if (
    Array.isArray(input) ? input.length !== (output as unknown[]).length : Symbol.iterator in input
  )
    return false;
  const [after, before] = [output as Data, input as Data];
  return [...Object.keys(after), ...Object.keys(before).filter((key) => !(key in after))].every(
    (key) => isSameData(after[key], before[key]),
  );
}

function toIssue(issue: SchemaIssue, input: Data): ValidationIssue {
  const steps = [...(issue.path ?? [])].map((s) => String(typeof s === 'object' ? s.key : s));
  const path = steps.join('.');
  if (path === '') return { path, message: issue.message };
  if (issue.message === 'Invalid input: expected date, received string') {
    // A client that sends JSON has no other way to write a date, and needs to hear the format.
    const text = steps.reduce<unknown>((value, step) => (value as Data | undefined)?.[step], input);
    const isBadDate = typeof text === 'string' && parseText(text, 'date') === undefined;
    if (isBadDate) return { path, message: `${path} must be ${EXPECTED.date}` };
  }
  return { path, message: `${path}: ${issue.message}` };
}
