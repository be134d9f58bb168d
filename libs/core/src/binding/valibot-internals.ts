import { MARK } from './json-schema.js';
import {
  BINARY,
  describeObject,
  describeTuple,
  describeValues,
  walkSchema,
  type Describer,
} from './schema-walker.js';
import type { JsonSchema } from './shape.js';

/** What a valibot schema says of its input. One with a pipe has the properties of its first step. */
interface ValibotSchema {
  readonly kind?: string;
  readonly type?: string;
  readonly pipe?: readonly ValibotSchema[];
  readonly wrapped?: ValibotSchema;
  readonly entries?: Record<string, ValibotSchema>;
  readonly item?: ValibotSchema;
  readonly items?: readonly ValibotSchema[];
  readonly rest?: ValibotSchema;
  readonly value?: ValibotSchema;
  readonly options?: readonly unknown[];
  readonly literal?: unknown;
  readonly fallback?: unknown;
  readonly default?: unknown;
  readonly getter?: () => ValibotSchema;
}

const OPTIONAL = new Set<unknown>(['optional', 'exact_optional', 'nullish']);
const FORMATS = new Map<unknown, string>([
  ['iso_date', 'date'],
  ['iso_timestamp', 'date-time'],
]);
const SPELLINGS = new Set<unknown>([
  'iso_date_time',
  'iso_time',
  'iso_time_second',
  'iso_week',
  'digits',
  'decimal',
]);

/** The JSON Schema of a valibot schema's input, which valibot does not give itself. */
export function describeValibot(schema: object): JsonSchema | undefined {
  const { vendor } = (schema as { '~standard': { vendor?: string } })['~standard'];
  return vendor === 'valibot' ? walkSchema<ValibotSchema>(schema, describe) : undefined;
}

const describe: Describer<ValibotSchema> = (schema, inner) => {
  const node = describeInput(schema, inner);
  const steps = stepsOf(schema);
  const transformsAt = steps.findIndex(({ kind }) => kind === 'transformation');
  const checks = transformsAt < 0 ? steps : steps.slice(0, transformsAt);
  const format = checks.map(({ type }) => FORMATS.get(type)).find(Boolean);
  return {
    ...node,
    ...(format !== undefined && { format }),
    ...(transformsAt >= 0 && MARK.unread in node && { [MARK.asSent]: true }),
    ...(schema.fallback !== undefined && { [MARK.lenient]: true }),
    ...((schema.default ?? schema.fallback) !== undefined && { [MARK.hasDefault]: true }),
    ...(checks.some(({ type }) => SPELLINGS.has(type)) && { [MARK.spelling]: true }),
  };
};

function stepsOf(schema: ValibotSchema): ValibotSchema[] {
  return schema.pipe?.flatMap(stepsOf) ?? [schema];
}

const describeInput: Describer<ValibotSchema> = (schema, inner) => {
  const { type, wrapped, entries, items, getter } = schema;
  const rest = schema.rest && inner(schema.rest);
  const options = schema.options as ValibotSchema[];
  if (wrapped) return inner(wrapped);
  if (items) return describeTuple(items.map(inner), rest);
  if (entries) {
    return describeObject(
      Object.entries(entries).map(([name, entry]) => [
        name,
        inner(entry),
        OPTIONAL.has(entry.type) || entry.fallback !== undefined,
      ]),
      type === 'loose_object' ? {} : rest,
    );
  }
  switch (type) {
    case 'string':
    case 'number':
    case 'boolean':
    case 'null':
      return { type };
    case 'undefined':
    case 'void':
      return { [MARK.absent]: true };
    case 'bigint':
    case 'date':
      return { [MARK.runtimeType]: type };
    case 'file':
    case 'blob':
      return BINARY;
    case 'literal':
      return describeValues([schema.literal]);
    case 'picklist':
    case 'enum':
      return describeValues(options);
    case 'union':
    case 'variant':
      return { anyOf: options.map(inner) };
    case 'intersect':
      return { allOf: options.map(inner) };
    case 'array':
      return { type, items: inner(schema.item!) };
    case 'record':
      return { type: 'object', additionalProperties: inner(schema.value!) };
    case 'lazy':
      // A getter with a parameter picks its schema by the value.
      return getter?.length === 0 ? inner(getter()) : { [MARK.asSent]: true };
    default:
      return { [MARK.unread]: true };
  }
};
