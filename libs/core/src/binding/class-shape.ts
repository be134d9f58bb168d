import type { Type } from '@nestjs/common';
import {
  ALLOW,
  CONDITION,
  NESTED,
  rulesOf,
  type Rule,
} from '../validation/class-validator-internals.js';
import { schemaOf } from '../validation/standard-schema.js';
import { layoutOf, type Data } from './class-layout.js';
import { transformerHintsOf, type TypeHint } from './class-transformer-internals.js';
import { meaningOf } from './rule-meanings.js';
import { schemaShape } from './schema-shape.js';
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

/** The plan for building instances of one class from plain data. */
export interface ClassShape extends ObjectShape {
  readonly unruled: ReadonlyMap<string, Field>;
  /** `@ValidateNested()` fields whose class is not known. */
  readonly untyped: readonly string[];
}

const shapes = new WeakMap<Type, ClassShape>();

/** Plans the binding of a class, once. */
export function shapeOf(type: Type): ClassShape {
  let shape = shapes.get(type);
  if (shape === undefined) shapes.set(type, (shape = planClass(type)));
  return shape;
}

function planClass(type: Type): ClassShape {
  const layout = layoutOf(type);
  const rules = rulesOf(type);
  const schema = schemaOf(type);
  const fromSchema = schema && schemaShape(schema);
  const hasRules = rules.size > 0 || (fromSchema !== undefined && fromSchema.fields.size > 0);
  const hasClosedSchema = fromSchema !== undefined && fromSchema.rest === undefined;

  const fields = new Map<string, Field>();
  const unruled = new Map<string, Field>();
  const untyped: string[] = [];
  const schemaFields = fromSchema?.fields ?? new Map<string, Field>();
  for (const name of new Set([...layout.fields.keys(), ...rules.keys(), ...schemaFields.keys()])) {
    if (!isAssignable(type, name) || typeof layout.defaults[name] === 'function') continue;
    const own = rules.get(name) ?? [];
    const field = planField(type, name, own);
    const declared = schemaFields.get(name);
    if (declared !== undefined) {
      const shape = declared.shape === ANYTHING ? field.shape : declared.shape;
      const required = declared.required && layout.defaults[name] === undefined;
      fields.set(name, { ...field, shape, required });
    } else {
      (own.length > 0 || !(hasRules || hasClosedSchema) ? fields : unruled).set(name, field);
    }
    const isNested = own.some((rule) => rule.type === NESTED);
    if (isNested && (field.shape.item ?? field.shape).object === undefined) untyped.push(name);
  }

  // Without `useDefineForClassFields` a field that has no initializer leaves no trace, so a class
  // that shows neither rules nor fields takes what it is given.
  const isDescribed = fromSchema !== undefined && fromSchema !== FREE_FORM;
  const rest = isDescribed ? fromSchema.rest : fields.size === 0 ? ANYTHING : undefined;
  return { create: layout.create, fields, unruled, untyped, rest };
}

/** False for `constructor`, a method, or a getter that has no setter. */
function isAssignable(type: Type, name: string): boolean {
  if (name === '__proto__') return false;
  for (let link = type.prototype as object | null; link; link = Object.getPrototypeOf(link)) {
    const member = Object.getOwnPropertyDescriptor(link, name);
    if (member) return member.set !== undefined;
  }
  return true;
}

function planField(owner: Type, name: string, rules: readonly Rule[]): Field {
  const layout = layoutOf(owner);
  const initial = layout.defaults[name];
  const { hint, transforms } = transformerHintsOf(owner, name, rules.length > 0);
  const declared: unknown =
    Reflect.getMetadata('design:type', owner.prototype as object, name) ?? layout.fields.get(name);
  const hinted = hint?.typeFunction?.({ newObject: {}, object: {}, property: name });

  const onItems = rules.filter((rule) => rule.each || rule.type === NESTED);
  const onValue = rules.filter((rule) => !rule.each);
  const { type: ruled, keywords } = meaningOf(onValue);
  const isCollection = declared === Set || declared === Map;
  const isList =
    ruled === 'array' ||
    (ruled === 'unknown' &&
      !isCollection &&
      (declared === Array || Array.isArray(initial) || rules.some((rule) => rule.each)));

  const isOptional = rules.some((rule) => rule.type === CONDITION);
  if (rules.some((rule) => rule.name === 'isOptional')) keywords.nullable = true;
  // An id or a time that the constructor makes up would differ in every document.
  if (isScalar(initial) && layout.create()[name] === initial) keywords.default = initial;

  let shape: Shape;
  if (isList) {
    const item = planValue(onItems, [hinted], hint);
    shape = {
      type: 'array',
      checked: ruled === 'array',
      item,
      describe: (parents) => ({ type: 'array', items: item.describe(parents), ...keywords }),
    };
  } else {
    const value = isCollection ? ANYTHING : planValue(onValue, [hinted, declared], hint, initial);
    shape = { ...value, describe: (parents) => ({ ...value.describe(parents), ...keywords }) };
  }
  const isDemanded =
    rules.some(({ type }) => type !== ALLOW && type !== NESTED) ||
    (rules.length === 0 && layout.parameters.has(name));
  return {
    shape,
    required: isDemanded && !isOptional && initial === undefined,
    transforms: transforms.length > 0 ? transforms : undefined,
    transformsTake: isList ? undefined : CONVERTED_FIRST.get((hinted as Type | undefined)?.name),
  };
}

const CONVERTED_FIRST = new Map<unknown, 'number' | 'date'>([
  ['Number', 'number'],
  ['Date', 'date'],
]);

const BUILT_IN_TYPES = new Map<string, FieldType>([
  ['String', 'string'],
  ['Number', 'number'],
  ['Boolean', 'boolean'],
  ['BigInt', 'bigint'],
  ['Date', 'date'],
]);

/** Rules say most about a type; then `@Type()`, the declared type, and last the default value. */
function planValue(
  rules: readonly Rule[],
  candidates: readonly unknown[],
  hint: TypeHint | undefined,
  initial?: unknown,
): Shape {
  const { type: ruled, keywords } = meaningOf(rules);
  const classes = candidates.filter(
    (candidate): candidate is Type => typeof candidate === 'function',
  );
  const nested =
    classes.find((candidate) => !isBuiltIn(candidate)) ??
    (hint?.options?.discriminator && classes[0]);
  const isValidated = rules.some((rule) => rule.type === NESTED);
  if (nested !== undefined && (isValidated || ruled === 'unknown' || ruled === 'object')) {
    return nestedShape(nested, hint);
  }
  const type =
    ruled !== 'unknown'
      ? ruled
      : (classes.map(({ name }) => BUILT_IN_TYPES.get(name)).find(Boolean) ??
        typeOfValues([initial]));
  return {
    type,
    checked: rules.some((rule) => rule.name === 'isDate'),
    describe: () => ({ ...describeType(type), ...keywords }),
  };
}

function nestedShape(base: Type, hint: TypeHint | undefined): Shape {
  const discriminator = hint?.options?.discriminator;
  const object = (value: Data): ObjectShape => {
    const picked = discriminator?.subTypes.find(
      ({ name }) => name === value[discriminator.property],
    );
    if (discriminator === undefined) return shapeOf(base);
    if (picked === undefined)
      return {
        ...shapeOf(base),
        expected: [discriminator.property, discriminator.subTypes.map(({ name }) => name)],
      };
    const shape = shapeOf(picked.value);
    if (!hint?.options?.keepDiscriminatorProperty) {
      return { ...shape, discriminator: discriminator.property };
    }
    const kept: Field = { shape: ANYTHING, required: true };
    return { ...shape, fields: new Map([[discriminator.property, kept], ...shape.fields]) };
  };
  return {
    type: 'object',
    object,
    describe: (parents) =>
      discriminator === undefined
        ? describeClass(base, parents)
        : { oneOf: discriminator.subTypes.map(({ value }) => describeClass(value, parents)) },
  };
}

function describeClass(type: Type, parents: readonly unknown[]): JsonSchema {
  if (parents.includes(type)) return { type: 'object' };
  const fields = [...shapeOf(type).fields];
  const required = fields.filter(([, field]) => field.required).map(([name]) => name);
  const properties = fields.map(([name, { shape }]) => [name, shape.describe([...parents, type])]);
  return {
    type: 'object',
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
  };
}

function isBuiltIn(type: Type): boolean {
  const name = type.name as keyof typeof globalThis;
  return globalThis[name] === type || Function.prototype.toString.call(type).endsWith('code] }');
}

function isScalar(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
