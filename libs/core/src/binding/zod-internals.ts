import { types } from 'node:util';
import { MARK, type Step } from './json-schema.js';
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

type Transform = (value: unknown, context: object) => unknown;

interface Definition {
  /** The kind, in zod 4. In zod 3 it is the item of an array, or what a brand wraps. */
  readonly type?: string | ZodSchema;
  readonly typeName?: string;
  readonly coerce?: boolean;
  readonly format?: string;
  readonly checks?: readonly { kind?: string }[];
  readonly innerType?: ZodSchema;
  readonly schema?: ZodSchema;
  readonly effect?: { type: string; transform?: Transform };
  readonly transform?: Transform;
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
const DEFAULTED = new Set(['default', 'prefault', 'catch']);
const OPTIONAL = new Set(['optional', 'default', 'prefault', 'catch', 'any', 'unknown']);
const FORMATS = new Map<unknown, string>([
  ['date', 'date'],
  ['datetime', 'date-time'],
  ['time', 'time'],
]);

/** Has zod describe what binding must know, where it would throw. Other libraries ignore it. */
export function zodOptions(steps: Step[]): Record<string, unknown> {
  return {
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema }): void {
      Object.assign(jsonSchema, marksOf(zodSchema, steps));
    },
  };
}

/** The JSON Schema of the input, for zod 3, zod Mini and a zod 4 that gives none itself. */
export function describeZod(schema: object, steps: Step[]): JsonSchema | undefined {
  if (kindOf(schema) === '') return undefined;
  return walkSchema<ZodSchema>(schema, (each, inner) => ({
    ...describeInput(each, inner),
    ...marksOf(each, steps),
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

/** The function of `z.preprocess`, even inside wrappers. An issue that it adds makes it throw. */
function stepOf(schema: ZodSchema): Step | undefined {
  const { effect, schema: effected, in: first, out } = definitionOf(schema);
  const isPiped = first !== undefined && kindOf(first) === 'transform';
  if (!isPiped && effect?.type !== 'preprocess') {
    const wrapped = firstOf(schema);
    return wrapped && stepOf(wrapped);
  }
  const transform = isPiped ? definitionOf(first).transform : effect?.transform;
  const next = isPiped ? out : effected;
  if (!transform || !next || types.isAsyncFunction(transform)) return undefined;
  return { run: (value) => transform(value, { value, path: [], issues: Object.freeze([]) }), next };
}

/** `z.stringbool()`, unless it has a meaning for empty text. */
function spellsBoolean(schema: ZodSchema): boolean {
  const { out, transform } = definitionOf(schema);
  if (!out || kindOf(out) !== 'boolean' || !transform || types.isAsyncFunction(transform))
    return false;
  const issues: unknown[] = [];
  try {
    transform('', { value: '', issues });
  } catch {
    return true;
  }
  return issues.length > 0;
}

function marksOf(schema: ZodSchema, steps: Step[]): JsonSchema {
  const kind = kindOf(schema);
  const { coerce, effect, items } = definitionOf(schema);
  const transforms =
    kind.startsWith('pipe') || kind === 'transform' || effect?.type === 'transform';
  const asSent =
    effect?.type === 'preprocess' || (transforms && UNTYPED.has(kindsOf(schema).at(-1) ?? ''));
  const step = asSent ? stepOf(schema) : undefined;
  return {
    ...((kind === 'date' || kind === 'bigint') && { [MARK.runtimeType]: kind }),
    ...(kind === 'tuple' && { [MARK.tuple]: items?.length }),
    ...(kind === 'catch' && { [MARK.lenient]: true }),
    ...(coerce && { [MARK.coerces]: true }),
    ...(asSent && { [MARK.asSent]: true, [MARK.preprocess]: step ? steps.push(step) - 1 : false }),
    ...(DEFAULTED.has(kind) && { [MARK.hasDefault]: true }),
    ...(spellsBoolean(schema) && { [MARK.spelling]: true }),
    ...((kind === 'undefined' || kind === 'void') && { [MARK.absent]: true }),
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
