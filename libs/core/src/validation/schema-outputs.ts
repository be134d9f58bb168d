import { isDeepStrictEqual } from 'node:util';
import type { Data } from '../binding/class-layout.js';
import { shapeOf } from '../binding/class-shape.js';
import { schemaOf } from '../rules/standard-schema.js';
import { ABSENT, classOf, copyWith, gettersOf } from './copy-message.js';
import { checkAllSchemas, nestsSchemas } from './nested-schemas.js';
import { checkSchema, type Verdict } from './schema-rules.js';

/** For each message that holds a schema's output, the message that the schema was given. */
const inputs = new WeakMap<object, object>();

/** Runs the schema of a message, and those of its nested objects. */
export function applySchemas(message: object): Verdict | Promise<Verdict> {
  const note = (verdict: Verdict): Verdict => {
    if (verdict.message !== message) inputs.set(verdict.message, message);
    return verdict;
  };
  if (nestsSchemas(message)) return checkAllSchemas(message).then(note);
  const type = classOf(message);
  const schema = schemaOf(type);
  if (schema === undefined) return { issues: [], message };
  const verdict = checkSchema(schema, type, message);
  return verdict instanceof Promise ? verdict.then(note) : note(verdict);
}

export function isSchemaOutput(message: object): boolean {
  return inputs.has(message);
}

/**
 * Undoes a schema's transforms, so that they apply once to a message that is validated again. A
 * field is put back only if its input still gives its value, which is not so for a random default
 * or for a field that code has changed since.
 */
export async function asSchemaInput(message: object): Promise<object> {
  const input = inputs.get(message) as Data | undefined;
  if (input === undefined) return message;
  const type = classOf(message);
  const output = message as Data;
  const restore = (keys: string[]): Data =>
    copyWith(
      type,
      output,
      keys.map((key) => [key, key in input ? input[key] : ABSENT]),
    );
  const { fields } = shapeOf(type);
  const accessors = gettersOf(type).filter((key) => fields.has(key));
  const changed = [
    ...new Set([...Object.keys(input), ...Object.getOwnPropertyNames(output), ...accessors]),
  ].filter((key) => !Object.is(input[key], output[key]));
  const again = await applySchemas(restore(changed));
  if (again.issues.length > 0) return message;
  return restore(
    changed.filter((key) => isDeepStrictEqual((again.message as Data)[key], output[key])),
  );
}
