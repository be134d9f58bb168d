import { isPlainObject, type Data } from './class-layout.js';
import { describeType, typeOfValues, type FieldType, type JsonSchema } from './shape.js';
import { parseText, restorePlus } from './text.js';

/** Keywords of our own, for what binding must know and JSON Schema cannot say. */
export const MARK = {
  /** The type of a value that JSON has none for: `date` or `bigint`. */
  runtimeType: 'x-runtime-type',
  /** The schema would convert text by looser rules than ours. */
  coerces: 'x-coerces',
  /** The schema has its own answer to a value that is not of its type. */
  lenient: 'x-lenient',
  /** The user's own function gets the value first. */
  asSent: 'x-as-sent',
  /** The number of that function among the document's, or `false` if it cannot be run ahead. */
  preprocess: 'x-preprocess',
  /** The schema fills in a value that is left out. */
  hasDefault: 'x-has-default',
  /** A string that spells something else, so it cannot be empty. */
  spelling: 'x-spelling',
  /** The schema takes no value that can be sent. */
  absent: 'x-absent',
  /** How many of the alternatives of `items` stand for one position each. */
  tuple: 'x-tuple',
  /** Keys that the object does not list are left for the schema to drop or refuse. */
  open: 'x-open',
  /** A kind of schema that tells nothing of its input. */
  unread: 'x-unread',
} as const;

const JSON_TYPES = new Set<unknown>(['string', 'number', 'integer', 'boolean', 'array', 'object']);
const NOT_DESCRIBED = new Set(['$ref', '$schema', '$defs', 'definitions', ...Object.values(MARK)]);

/** A user's function, and the schema that gets its result. */
export interface Step {
  readonly run: (value: unknown) => unknown;
  readonly next: object;
}

/** A JSON Schema, whose parts may refer to each other. */
export class SchemaDocument {
  private readonly expanded = new WeakMap<JsonSchema, JsonSchema[]>();

  constructor(
    readonly root: JsonSchema,
    readonly steps: readonly Step[],
  ) {}

  /** The alternatives of a schema, with references followed, `allOf` merged and `null` left out. */
  branches(node: JsonSchema): JsonSchema[] {
    // `true` is a schema too, which takes anything.
    if (typeof node !== 'object') return [{}];
    let branches = this.expanded.get(node);
    if (branches === undefined) {
      branches = this.expand(node, []).filter((branch) => !isNull(branch));
      this.expanded.set(node, branches);
    }
    return branches;
  }

  /** The branches that these values can belong to. If there is none, those that come closest. */
  candidates(branches: readonly JsonSchema[], values: Data): readonly JsonSchema[] {
    const fits = (branch: JsonSchema, byListedValues: boolean): boolean =>
      branch[MARK.asSent] === true ||
      Object.entries(propertiesOf(branch)).every(([name, node]) => {
        const options = this.branches(node);
        if (byListedValues && !options.every(valuesOf)) return true;
        const value = Object.hasOwn(values, name) ? values[name] : undefined;
        if ((value === undefined || value === '') && !requires(branch, name)) return true;
        return value === null || options.some((option) => mayTake(option, value));
      });
    return [true, false].reduce((left, byListedValues) => {
      const fitting = left.length > 1 ? left.filter((one) => fits(one, byListedValues)) : left;
      return fitting.length > 0 ? fitting : left;
    }, branches);
  }

  /** A copy that stands alone: references are written out, up to the point where they recur. */
  describe(node: JsonSchema, parents: readonly JsonSchema[] = []): JsonSchema {
    if (parents.includes(node)) return { type: 'object' };
    const copy = (value: unknown): unknown => {
      if (typeof value === 'bigint') return Number(value);
      if (Array.isArray(value)) return value.map(copy);
      return isPlainObject(value) ? this.describe(value, [...parents, node]) : value;
    };
    const own = Object.entries(node).filter(([key]) => !NOT_DESCRIBED.has(key));
    const copyEach = (all: Data): Data =>
      Object.fromEntries(Object.entries(all).map(([name, value]) => [name, copy(value)]));
    return {
      ...(copy(this.target(node)) as JsonSchema | undefined),
      ...(MARK.runtimeType in node && describeType(node[MARK.runtimeType] as FieldType)),
      ...Object.fromEntries(
        own.map(([key, value]) => [
          key,
          key === 'properties' ? copyEach(value as Data) : copy(value),
        ]),
      ),
    };
  }

  private expand(node: JsonSchema, parents: readonly JsonSchema[]): JsonSchema[] {
    if (parents.includes(node)) return [];
    const { $ref: _, allOf, anyOf, oneOf, ...own } = node;
    const types = Array.isArray(own.type) ? own.type.map((type: unknown) => ({ type })) : [];
    const factors = [
      [this.target(node)],
      ...[allOf].flat().map((one) => [one]),
      anyOf,
      oneOf,
      types,
    ]
      .map((options) => [options].flat().filter(isPlainObject))
      .filter((options) => options.length > 0)
      .map((options) => options.flatMap((option) => this.expand(option, [...parents, node])));
    return factors.reduce(
      (merged, options) => merged.flatMap((one) => options.map((other) => both(one, other))),
      [own],
    );
  }

  private target({ $ref }: JsonSchema): unknown {
    if (typeof $ref !== 'string') return undefined;
    const steps = $ref.split('/').slice(1);
    return steps.reduce<unknown>(
      (node, step) =>
        (node as Data | undefined)?.[step.replaceAll('~1', '/').replaceAll('~0', '~')],
      this.root,
    );
  }
}

export function typeOf(node: JsonSchema): FieldType {
  if (MARK.runtimeType in node) return node[MARK.runtimeType] as FieldType;
  if (JSON_TYPES.has(node.type)) return node.type as FieldType;
  return typeOfValues(valuesOf(node) ?? []);
}

export function valuesOf(node: JsonSchema): readonly unknown[] | undefined {
  if (Array.isArray(node.enum)) return node.enum as unknown[];
  return 'const' in node ? [node.const] : undefined;
}

export function propertiesOf({ properties }: JsonSchema): Record<string, JsonSchema> {
  return isPlainObject(properties) ? (properties as Record<string, JsonSchema>) : {};
}

export function requires({ required }: JsonSchema, name: string): boolean {
  return Array.isArray(required) && required.includes(name);
}

/** False only where a branch is sure to refuse the value, whether that is JSON or text. */
function mayTake(branch: JsonSchema, value: unknown): boolean {
  if (branch[MARK.asSent] || branch[MARK.lenient] || branch[MARK.coerces]) return true;
  const [type, values] = [typeOf(branch), valuesOf(branch)];
  if (values !== undefined) {
    return values.some(
      (listed) =>
        listed === value ||
        (typeof value === 'string' && listed === parseText(value, typeOfValues([listed]))),
    );
  }
  if (type === 'unknown') return true;
  switch (typeof value) {
    case 'string':
      return type === 'array' || parseText(restorePlus(value, { type }), type) !== undefined;
    case 'number':
      return type === 'number' || type === 'integer' || type === 'bigint';
    case 'object':
      return type === 'array' || type === 'object' || type === 'date';
    default:
      return type === typeof value;
  }
}

function both(one: JsonSchema, other: JsonSchema): JsonSchema {
  const merged = { ...one, ...other };
  // The outer function gets the value first.
  if (MARK.preprocess in one) merged[MARK.preprocess] = one[MARK.preprocess];
  if (one.additionalProperties) merged.additionalProperties ||= one.additionalProperties;
  if (!isPlainObject(one.properties) || !isPlainObject(other.properties)) return merged;
  const properties = new Map(Object.entries(one.properties));
  for (const [name, node] of Object.entries(other.properties)) {
    properties.set(name, properties.has(name) ? { allOf: [properties.get(name), node] } : node);
  }
  return {
    ...merged,
    properties: Object.fromEntries(properties),
    required: [one.required ?? [], other.required ?? []].flat(),
    additionalProperties: one.additionalProperties || other.additionalProperties,
  };
}

function isNull(node: JsonSchema): boolean {
  const values = valuesOf(node);
  if (node[MARK.absent]) return !node[MARK.asSent];
  return node.type === 'null' || (values?.length === 1 && values[0] === null);
}
