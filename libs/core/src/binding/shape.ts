import type { Data } from './class-layout.js';
import type { FieldTransform } from './class-transformer-internals.js';

/** What a field holds, as far as its rules and its declared type tell. */
export type FieldType =
  'string' | 'number' | 'integer' | 'bigint' | 'boolean' | 'date' | 'array' | 'object' | 'unknown';

/** A schema in the dialect of OpenAPI 3.0. */
export type JsonSchema = Record<string, unknown>;

/** The plan for binding one value. */
export interface Shape {
  readonly type: FieldType;
  /** A rule refuses values of another type, so the binder can leave the complaint to validation. */
  readonly checked?: boolean;
  readonly item?: Shape;
  /** The plan for an object's fields. It is a function because types can be recursive. */
  readonly object?: (value: Data) => ObjectShape;
  /** `parents` holds what is being described already, to cut recursion short. */
  readonly describe: (parents: readonly unknown[]) => JsonSchema;
}

export interface Field {
  readonly shape: Shape;
  readonly required: boolean;
  readonly transforms?: readonly FieldTransform[];
  /** What `@Type()` makes of text before the transforms run, as it does in class-transformer. */
  readonly transformsTake?: 'number' | 'date';
}

/** The plan for binding an object. */
export interface ObjectShape {
  readonly create: () => Data;
  readonly fields: ReadonlyMap<string, Field>;
  /** Where set, any other key is taken too, as this shape. */
  readonly rest?: Shape;
  /** Fields that have no rule in a class that has rules. Only a route's path can fill them. */
  readonly unruled?: ReadonlyMap<string, Field>;
  /** Set when the key that should pick a class names none: the key, and what it takes. */
  readonly expected?: readonly [key: string, names: readonly string[]];
  /** A key that picked this class among several, and that the class does not keep. */
  readonly discriminator?: string;
}

export const ANYTHING: Shape = { type: 'unknown', describe: () => ({}) };

export const FREE_FORM: ObjectShape = { create: () => ({}), fields: new Map(), rest: ANYTHING };

export function describeType(type: FieldType): JsonSchema {
  if (type === 'date') return { type: 'string', format: 'date-time' };
  if (type === 'bigint') return { type: 'integer', format: 'int64' };
  return type === 'unknown' ? {} : { type };
}

/** The one type that all of these values have. */
export function typeOfValues(values: readonly unknown[]): FieldType {
  const [type, ...others] = new Set(values.filter((v) => v !== null).map((v) => typeof v));
  if (others.length > 0) return 'unknown';
  const isScalar =
    type === 'string' || type === 'number' || type === 'boolean' || type === 'bigint';
  return isScalar ? type : 'unknown';
}
