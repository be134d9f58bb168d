import type { JsonSchema } from './shape.js';

/** Marks, in a JSON Schema, a value that JSON has no type for: `date` or `bigint`. */
export const RUNTIME_TYPE = 'x-runtime-type';
/** Set beside it when the schema would convert text by looser rules than ours. */
export const COERCES = 'x-coerces';

interface Conversion {
  readonly zodSchema: { readonly _zod?: { readonly def?: { type?: string; coerce?: boolean } } };
  readonly jsonSchema: JsonSchema;
}

/** Has zod describe dates and big integers, where it would throw. Other libraries ignore it. */
export const ZOD_OPTIONS = {
  unrepresentable: 'any',
  override({ zodSchema, jsonSchema }: Conversion): void {
    const { type, coerce } = zodSchema._zod?.def ?? {};
    if (type !== 'date' && type !== 'bigint') return;
    jsonSchema[RUNTIME_TYPE] = type;
    if (coerce) jsonSchema[COERCES] = true;
  },
};
