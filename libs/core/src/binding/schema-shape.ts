import type { StandardSchema } from '../validation/standard-schema.js';
import { isPlainObject, type Data } from './class-layout.js';
import {
  ANYTHING,
  describeType,
  FREE_FORM,
  typeOfValues,
  type Field,
  type FieldType,
  type JsonSchema,
  type ObjectShape,
  type Shape,
} from './shape.js';
import { valibotFields } from './valibot-internals.js';
import { COERCES, RUNTIME_TYPE, ZOD_OPTIONS } from './zod-internals.js';

/** The fields of a Standard Schema, read from the JSON Schema that it gives of itself. */
export function schemaShape(schema: StandardSchema): ObjectShape {
  const root = toJsonSchema(schema);
  if (root !== undefined) return new JsonSchemaReader(root).shape([root]).object?.({}) ?? FREE_FORM;

  const fields = valibotFields(schema);
  if (fields !== undefined) return { create: () => ({}), fields };

  // An older zod cannot describe itself, but still lists its keys.
  const { shape: keys } = schema as { shape?: unknown };
  if (!isPlainObject(keys)) return FREE_FORM;
  const field: Field = { shape: ANYTHING, required: false };
  return { create: () => ({}), fields: new Map(Object.keys(keys).map((key) => [key, field])) };
}

function toJsonSchema(schema: StandardSchema): JsonSchema | undefined {
  for (const target of ['openapi-3.0', 'draft-07']) {
    try {
      return schema['~standard'].jsonSchema?.input({ target, libraryOptions: ZOD_OPTIONS });
    } catch {
      // The standard has a library throw for a target or a type that it does not support.
    }
  }
  return undefined;
}

const COMBINATORS = ['anyOf', 'oneOf', 'allOf'];
const JSON_TYPES = new Set<unknown>(['string', 'number', 'integer', 'boolean', 'array', 'object']);
const NOT_DESCRIBED = new Set(['$ref', '$schema', '$defs', 'definitions', RUNTIME_TYPE, COERCES]);

class JsonSchemaReader {
  constructor(private readonly root: JsonSchema) {}

  /** The shape of a value that any of these schemas may describe. */
  shape(nodes: readonly JsonSchema[]): Shape {
    const branches = nodes.flatMap((node) => this.branches(node, []));
    const types = new Set(branches.map(typeOf));
    if (types.has('number')) types.delete('integer');
    const [type = 'unknown'] = types.size === 1 ? types : [];
    const describe = (): JsonSchema => {
      const [first = {}, ...others] = new Map(
        nodes.map((node) => this.describe(node, [])).map((node) => [JSON.stringify(node), node]),
      ).values();
      return others.length > 0 ? { anyOf: [first, ...others] } : first;
    };

    // Both are planned on first use, since a schema can refer to itself.
    let item: Shape | undefined;
    let object: ObjectShape | undefined;
    const planItem = (): Shape => this.shape(branches.map((b) => b.items).filter(isPlainObject));
    return {
      type,
      describe,
      checked: !branches.some((branch) => branch[COERCES]),
      get item(): Shape | undefined {
        return type === 'array' ? (item ??= planItem()) : undefined;
      },
      object: type === 'object' ? () => (object ??= this.object(branches)) : undefined,
    };
  }

  private object(branches: readonly JsonSchema[]): ObjectShape {
    const listed = branches.map(({ properties }) => (isPlainObject(properties) ? properties : {}));
    const fields = new Map<string, Field>();
    for (const name of new Set(listed.flatMap((properties) => Object.keys(properties)))) {
      fields.set(name, {
        shape: this.shape(listed.map((properties) => properties[name]).filter(isPlainObject)),
        required: branches.every(
          ({ required }) => Array.isArray(required) && required.includes(name),
        ),
      });
    }
    const others = branches.flatMap(({ properties, additionalProperties: other }): Data[] => {
      if (isPlainObject(other)) return [other];
      return other === true || (other === undefined && properties === undefined) ? [{}] : [];
    });
    return { create: () => ({}), fields, rest: others.length > 0 ? this.shape(others) : undefined };
  }

  /** The alternatives of a schema, with references followed and `null` left out. */
  private branches(node: JsonSchema, parents: readonly JsonSchema[]): JsonSchema[] {
    if (parents.includes(node) || isNull(node)) return [];
    const inner = [this.target(node), ...COMBINATORS.flatMap((key) => node[key])].filter(
      isPlainObject,
    );
    if (inner.length === 0 || typeOf(node) !== 'unknown') return [node];
    return inner.flatMap((branch) => this.branches(branch, [...parents, node]));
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

  /** A copy that stands alone: references are written out, up to the point where they recur. */
  private describe(node: JsonSchema, parents: readonly JsonSchema[]): JsonSchema {
    if (parents.includes(node)) return { type: 'object' };
    const copy = (value: unknown): unknown => {
      if (Array.isArray(value)) return value.map(copy);
      return isPlainObject(value) ? this.describe(value, [...parents, node]) : value;
    };
    const own = Object.entries(node).filter(([key]) => !NOT_DESCRIBED.has(key));
    const copyEach = (all: Data): Data =>
      Object.fromEntries(Object.entries(all).map(([name, value]) => [name, copy(value)]));
    return {
      ...(copy(this.target(node)) as JsonSchema | undefined),
      ...(RUNTIME_TYPE in node && describeType(node[RUNTIME_TYPE] as FieldType)),
      ...Object.fromEntries(
        own.map(([key, value]) => [
          key,
          key === 'properties' ? copyEach(value as Data) : copy(value),
        ]),
      ),
    };
  }
}

function typeOf(node: JsonSchema): FieldType {
  if (RUNTIME_TYPE in node) return node[RUNTIME_TYPE] as FieldType;
  if (JSON_TYPES.has(node.type)) return node.type as FieldType;
  return typeOfValues(Array.isArray(node.enum) ? node.enum : [node.const]);
}

function isNull(node: JsonSchema): boolean {
  const values = node.enum;
  return (
    node.type === 'null' || (Array.isArray(values) && values.length === 1 && values[0] === null)
  );
}
