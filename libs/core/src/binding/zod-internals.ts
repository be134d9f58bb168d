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

/** A schema of zod 4, which has `_zod`, or of zod 3. */
interface ZodSchema {
  readonly _zod?: { readonly def: Definition };
  readonly _def?: Definition;
}

interface Definition {
  /** The kind, in zod 4. In zod 3 it is the item of an array, or what a brand wraps. */
  readonly type?: string | ZodSchema;
  readonly typeName?: string;
  readonly coerce?: boolean;
  readonly format?: string;
  readonly checks?: readonly { kind?: string }[];
  readonly innerType?: ZodSchema;
  readonly schema?: ZodSchema;
  readonly effect?: { type: string };
  readonly in?: ZodSchema;
  readonly out?: ZodSchema;
  readonly getter?: () => ZodSchema;
  readonly shape?: Record<string, ZodSchema> | (() => Record<string, ZodSchema>);
  readonly catchall?: ZodSchema;
  readonly unknownKeys?: string;
  readonly element?: ZodSchema;
  readonly items?: readonly ZodSchema[];
  readonly rest?: ZodSchema | null;
  readonly valueType?: ZodSchema;
  readonly options?: readonly ZodSchema[];
  readonly left?: ZodSchema;
  readonly right?: ZodSchema;
  readonly value?: unknown;
  readonly values?: object;
  readonly entries?: object;
}

const UNTYPED = new Set(['any', 'unknown', 'custom', 'transform']);
const OPTIONAL = new Set(['optional', 'default', 'prefault', 'catch', 'any', 'unknown']);
const FORMATS = new Map<unknown, string>([
  ['date', 'date'],
  ['datetime', 'date-time'],
]);

/** Has zod describe what binding must know, where it would throw. Other libraries ignore it. */
export const ZOD_OPTIONS = {
  unrepresentable: 'any',
  override({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema }): void {
    Object.assign(jsonSchema, marksOf(zodSchema));
  },
};

/** The JSON Schema of the input, for zod 3, zod Mini and a zod 4 that gives none itself. */
export function describeZod(schema: object): JsonSchema | undefined {
  if (kindOf(schema) === '') return undefined;
  return walkSchema<ZodSchema>(schema, (each, inner) => ({
    ...describeInput(each, inner),
    ...marksOf(each),
    ...(definitionOf(each).coerce && { [MARK.lenient]: true, [MARK.coerces]: false }),
  }));
}

function definitionOf(schema: ZodSchema): Definition {
  return schema._zod?.def ?? schema._def ?? {};
}

function kindOf(schema: ZodSchema): string {
  const { type, typeName = '' } = definitionOf(schema);
  return typeof type === 'string' ? type : typeName.slice('Zod'.length).toLowerCase();
}

/** The schema that gets a value first, where this one wraps it or pipes it on. */
function firstOf(schema: ZodSchema): ZodSchema | undefined {
  const { innerType, schema: effected, in: first, type } = definitionOf(schema);
  return (
    innerType ??
    effected ??
    first ??
    (kindOf(schema) === 'branded' ? (type as ZodSchema) : undefined)
  );
}

function kindsOf(schema: ZodSchema | undefined): string[] {
  return schema === undefined ? [] : [kindOf(schema), ...kindsOf(firstOf(schema))];
}

function marksOf(schema: ZodSchema): JsonSchema {
  const kind = kindOf(schema);
  const { coerce, effect, items } = definitionOf(schema);
  const transforms =
    kind.startsWith('pipe') || kind === 'transform' || effect?.type === 'transform';
  const asSent =
    effect?.type === 'preprocess' || (transforms && UNTYPED.has(kindsOf(schema).at(-1) ?? ''));
  return {
    ...((kind === 'date' || kind === 'bigint') && { [MARK.runtimeType]: kind }),
    ...(kind === 'tuple' && { [MARK.tuple]: items?.length }),
    ...(kind === 'catch' && { [MARK.lenient]: true }),
    ...(coerce && { [MARK.coerces]: true }),
    ...(asSent && { [MARK.asSent]: true }),
  };
}

const describeInput: Describer<ZodSchema> = (schema, inner) => {
  const [kind, definition, first] = [kindOf(schema), definitionOf(schema), firstOf(schema)];
  if (first) return inner(kindOf(first) === 'transform' ? (definition.out ?? first) : first);
  switch (kind) {
    case 'string': {
      const names = [definition.format, ...(definition.checks ?? []).map((check) => check.kind)];
      const format = names.map((name) => FORMATS.get(name)).find(Boolean);
      return { type: kind, ...(format !== undefined && { format }) };
    }
    case 'number':
    case 'boolean':
    case 'null':
      return { type: kind };
    case 'date':
    case 'bigint':
      return {};
    case 'file':
      return BINARY;
    case 'literal':
    case 'enum':
    case 'nativeenum':
      return describeValues(
        listedIn(definition.entries ?? definition.values ?? [definition.value]),
      );
    case 'union':
    case 'discriminatedunion':
      return { anyOf: definition.options!.map(inner) };
    case 'intersection':
      return { allOf: [inner(definition.left!), inner(definition.right!)] };
    case 'array':
      return { type: kind, items: inner(definition.element ?? (definition.type as ZodSchema)) };
    case 'tuple':
      return describeTuple(
        definition.items!.map(inner),
        definition.rest ? inner(definition.rest) : undefined,
      );
    case 'record':
      return { type: 'object', additionalProperties: inner(definition.valueType!) };
    case 'lazy':
      return inner(definition.getter!());
    case 'object': {
      const { shape = {}, catchall, unknownKeys } = definition;
      const rest = catchall && kindOf(catchall) !== 'never' ? inner(catchall) : undefined;
      return describeObject(
        Object.entries(typeof shape === 'function' ? shape() : shape).map(([name, member]) => [
          name,
          inner(member),
          kindsOf(member).some((each) => OPTIONAL.has(each)),
        ]),
        rest ?? (unknownKeys === 'passthrough' ? {} : undefined),
      );
    }
    default:
      return { [MARK.unread]: true };
  }
};

/** A numeric enum of TypeScript also maps each value back to its name. */
function listedIn(values: object): unknown[] {
  if (Array.isArray(values)) return values;
  const all = values as Record<string, unknown>;
  return Object.values(all).filter((value) => typeof all[String(value)] !== 'number');
}
