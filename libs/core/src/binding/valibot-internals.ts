import { isPlainObject } from './class-layout.js';
import { ANYTHING, describeType, type Field, type Shape, typeOfValues } from './shape.js';

/** What a valibot schema says of its input. One with a pipe has the properties of its first step. */
interface ValibotSchema {
  readonly type?: string;
  readonly wrapped?: ValibotSchema;
  readonly item?: ValibotSchema;
  readonly options?: readonly unknown[];
  readonly literal?: unknown;
}

const OPTIONAL = new Set<unknown>(['optional', 'exact_optional', 'nullish']);

/** The fields of a valibot object, which gives no JSON Schema of itself. */
export function valibotFields(schema: object): Map<string, Field> | undefined {
  const { entries } = schema as { entries?: unknown };
  if (!isPlainObject(entries)) return undefined;
  return new Map(
    Object.entries(entries as Record<string, ValibotSchema>).map(([name, entry]) => [
      name,
      { shape: shapeOfEntry(entry), required: !OPTIONAL.has(entry.type) },
    ]),
  );
}

function shapeOfEntry(schema: ValibotSchema): Shape {
  if (schema.wrapped) return shapeOfEntry(schema.wrapped);
  const { type } = schema;
  switch (type) {
    case 'string':
    case 'number':
    case 'boolean':
    case 'bigint':
    case 'date':
      return { type, describe: () => describeType(type) };
    case 'literal':
    case 'picklist':
    case 'enum': {
      const values = schema.options ?? [schema.literal];
      const common = typeOfValues(values);
      return { type: common, describe: () => ({ ...describeType(common), enum: values }) };
    }
    case 'union': {
      const members = (schema.options as ValibotSchema[]).map(shapeOfEntry);
      return { type: 'unknown', describe: () => ({ anyOf: members.map((m) => m.describe([])) }) };
    }
    case 'array': {
      const item = shapeOfEntry(schema.item ?? {});
      return { type, item, checked: true, describe: () => ({ type, items: item.describe([]) }) };
    }
    default:
      return ANYTHING;
  }
}
