import { MARK } from './json-schema.js';
import { describeType, typeOfValues, type JsonSchema } from './shape.js';

// A lazy schema may make a new one of itself on every call.
const MAX_SCHEMAS = 5000;
const MAX_DEPTH = 100;

/** Writes the JSON Schema of a library's schema. `inner` does the same for one inside it. */
export type Describer<S> = (schema: S, inner: (schema: S) => JsonSchema) => JsonSchema;

/** Describes each schema once, so that a recursive one gives a JSON Schema that holds itself. */
export function walkSchema<S extends object>(root: S, describe: Describer<S>): JsonSchema {
  const nodes = new Map<S, JsonSchema>();
  const unfinished = new Set<JsonSchema>();
  const inner = (schema: S): JsonSchema => {
    const known = nodes.get(schema);
    // A wrapper copies the keywords of what it wraps, and an unfinished node has none yet.
    if (known !== undefined) return unfinished.has(known) ? { allOf: [known] } : known;
    if (nodes.size > MAX_SCHEMAS || unfinished.size > MAX_DEPTH) return { [MARK.asSent]: true };
    const node: JsonSchema = {};
    nodes.set(schema, node);
    unfinished.add(node);
    Object.assign(node, describe(schema, inner));
    unfinished.delete(node);
    return node;
  };
  return inner(root);
}

export const BINARY: JsonSchema = { type: 'string', format: 'binary', contentEncoding: 'binary' };

export function describeValues(values: readonly unknown[]): JsonSchema {
  const type = typeOfValues(values);
  return {
    ...describeType(type),
    enum: values,
    ...(type === 'bigint' && { [MARK.runtimeType]: type }),
  };
}

export function describeTuple(items: readonly JsonSchema[], rest?: JsonSchema): JsonSchema {
  const anyOf = rest === undefined ? items : [...items, rest];
  return { type: 'array', items: { anyOf }, [MARK.tuple]: items.length };
}

export function describeObject(
  members: readonly (readonly [name: string, node: JsonSchema, isOptional: boolean])[],
  rest?: JsonSchema,
): JsonSchema {
  const required = members.filter(([, , isOptional]) => !isOptional).map(([name]) => name);
  return {
    type: 'object',
    properties: Object.fromEntries(members.map(([name, node]) => [name, node])),
    ...(required.length > 0 && { required }),
    ...(rest === undefined ? { [MARK.open]: true } : { additionalProperties: rest }),
  };
}
