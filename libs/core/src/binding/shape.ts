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
  /** The user's own code reads the value, so it is not converted. The type only describes it. */
  readonly asSent?: boolean;
  /** The function that reads the value, and the plan of the schema behind it. */
  readonly preprocess?: Preprocess<Shape>;
  /** The values that a union takes without that function. */
  readonly listed?: readonly unknown[];
  /** The schema has its own answer to text that is not of the type. */
  readonly lenient?: boolean;
  /** `@Type()` asks for this type, so a JSON value of another type is converted too. */
  readonly casts?: boolean;
  /** A string that holds an ISO 8601 date or time. */
  readonly isTime?: boolean;
  /** A string that spells something else, such as a number, so it cannot be empty. */
  readonly isSpelling?: boolean;
  /** The values of an enum, or those that a union lists. */
  readonly values?: readonly unknown[];
  /** class-validator takes the names of a numeric enum for values of it, so the binder must not. */
  readonly isNumericEnum?: boolean;
  /** The types of a union, unless one of its members takes any text. */
  readonly alternatives?: readonly FieldType[];
  /** What to build from an object or an array. */
  readonly collection?: 'map' | 'set';
  readonly item?: Shape;
  /** A field with `each` rules that is declared as one value: anything but a list is its `item`. */
  readonly orItem?: boolean;
  /** `@Type()` asks for a `Buffer`. */
  readonly isBytes?: boolean;
  /** The first items of a tuple. */
  readonly tuple?: readonly Shape[];
  /** The plan for an object's fields. It is a function because types can be recursive. */
  readonly object?: (value: Data) => ObjectShape;
  /** `parents` holds what is being described already, to cut recursion short. */
  readonly describe: (parents: readonly unknown[]) => JsonSchema;
}

export interface Preprocess<Plan> {
  readonly run: (value: unknown) => unknown;
  readonly inner: () => Plan;
}

export interface Field {
  readonly shape: Shape;
  readonly required: boolean;
  /** The schema fills it in when it is left out. */
  readonly hasDefault?: boolean;
  /** The name that clients send, where `@Expose()` gives another than the property's. */
  readonly alias?: string;
  /** True under `@ValidateNested()`. */
  readonly isNested?: boolean;
  readonly transforms?: readonly FieldTransform[];
  /** What `@Type()` makes of a value before the transforms run, as it does in class-transformer. */
  readonly transformsTake?: Shape;
  /** A type from `@Type()` that the transforms get only if they are written for it. */
  readonly mayCast?: FieldType;
  /** Set when `@Type()` picks its class by looking at the object that holds the field. */
  readonly choose?: (owner: Data, target: Data) => Field;
}

/** The plan for binding an object. */
export interface ObjectShape {
  readonly create: () => Data;
  readonly fields: ReadonlyMap<string, Field>;
  /** The fields that `create` gives a default although the constructor needs arguments. */
  readonly restored?: readonly string[];
  /** For a message whose whole schema is behind a function. */
  readonly preprocess?: Preprocess<Shape>;
  /** Where set, any other key is taken too, as this shape. */
  readonly rest?: Shape;
  /** Fields that have no rule in a class that has rules, or are excluded. Only a path fills them. */
  readonly unruled?: ReadonlyMap<string, Field>;
  /** The property that each name from `@Expose()` stands for. */
  readonly aliases?: ReadonlyMap<string, string>;
  /** Exposed fields that have a transform, which runs even when nothing was sent for them. */
  readonly computed?: readonly string[];
  /** True when the user's code for one field is shown the whole object. */
  readonly showsOwner?: boolean;
  /** For a union: the plan of those of its branches that these values can belong to. */
  readonly narrow?: (values: Data) => this;
  /** Set when no class could be picked for a value: what the value must be. */
  readonly expected?: string;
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

/** One branch of a union, with its values if it lists them. */
export interface Member {
  readonly type: FieldType;
  readonly values?: readonly unknown[] | undefined;
}

const TRIED_IN_TURN = [
  'boolean',
  'integer',
  'number',
  'bigint',
  'date',
  'object',
  'array',
] as const;

/** What text can mean for a value that is one of these. */
export function choicesOf(members: readonly Member[]): Pick<Shape, 'values' | 'alternatives'> {
  const takesAnyText = ({ type, values }: Member): boolean =>
    values === undefined && (type === 'string' || type === 'unknown');
  if (members.length === 0 || members.some(takesAnyText)) return {};
  const values = members.flatMap((member) => member.values ?? []);
  const types = new Set(
    members.flatMap((member) => member.values?.map((one) => typeOfValues([one])) ?? member.type),
  );
  const isClosed = members.every((member) => member.values !== undefined);
  return {
    values: isClosed || types.size > 1 ? values : undefined,
    alternatives: TRIED_IN_TURN.filter((type) => types.has(type)),
  };
}

export function isTimeFormat(format: unknown): boolean {
  return format === 'date-time' || format === 'date' || format === 'time';
}
