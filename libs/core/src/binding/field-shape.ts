import type { Type } from '@nestjs/common';
import { ALLOW, CONDITION, NESTED, type Rule } from '../rules/class-validator-internals.js';
import { isBuiltIn, layoutOf, type Data } from './class-layout.js';
import { fixedTypeOf, transformerHintsOf, type TypeHint } from './class-transformer-internals.js';
import { meaningOf } from './rule-meanings.js';
import {
  ANYTHING,
  choicesOf,
  describeType,
  FREE_FORM,
  isTimeFormat,
  typeOfValues,
  type Field,
  type FieldType,
  type JsonSchema,
  type ObjectShape,
  type Shape,
} from './shape.js';

/** Gives the plan of a nested class. */
type Planner = (type: Type) => ObjectShape;

/** What the decorators and the class say of one field. */
interface Declaration {
  readonly rules: readonly Rule[];
  readonly declared: unknown;
  readonly initial: unknown;
  readonly hint: TypeHint | undefined;
  /** True when `@Type()` looks at the data to pick its class. */
  readonly varies: boolean;
  readonly hasTransforms: boolean;
  readonly planClass: Planner;
}

const BUILT_IN_TYPES = new Map<unknown, FieldType>([
  ['String', 'string'],
  ['Number', 'number'],
  ['Boolean', 'boolean'],
  ['BigInt', 'bigint'],
  ['Date', 'date'],
]);

/** Plans one field of a class from its rules, its decorators, its declared type and its default. */
export function planField(
  owner: Type,
  name: string,
  rules: readonly Rule[],
  planClass: Planner,
): Field {
  const layout = layoutOf(owner);
  const initial = layout.defaults[name];
  const { hint, transforms } = transformerHintsOf(owner, name, false);
  const { type: fixed, varies } = fixedTypeOf(hint, name);
  const declared: unknown =
    Reflect.getMetadata('design:type', owner.prototype as object, name) ?? layout.fields.get(name);
  const hasTransforms = transforms.length > 0;
  const field: Declaration = { rules, declared, initial, hint, varies, hasTransforms, planClass };

  const { keywords } = meaningOf(rules.filter((rule) => !rule.each));
  if (rules.some((rule) => rule.name === 'isOptional')) keywords.nullable = true;
  // An id or a time that the constructor makes up would differ in every document.
  if (isScalar(initial) && layout.create()[name] === initial) keywords.default = initial;
  const isDemanded =
    rules.some(({ type }) => type !== ALLOW && type !== NESTED) ||
    (rules.length === 0 && layout.parameters.has(name));
  const isOptional = rules.some((rule) => rule.type === CONDITION);

  const planFor = (hinted: unknown): Field => {
    const shape = planShape(field, hinted);
    return {
      shape: { ...shape, describe: (parents) => ({ ...shape.describe(parents), ...keywords }) },
      required: isDemanded && !isOptional && initial === undefined,
      isNested: rules.some((rule) => rule.type === NESTED),
      transforms: hasTransforms ? transforms : undefined,
      ...(hasTransforms && planBeforeTransforms(field, hinted, shape)),
    };
  };
  if (!varies) return planFor(fixed);

  const plans = new WeakMap<object, Field>();
  const undecided = planFor(undefined);
  const choose = (object: Data, newObject: Data): Field => {
    const chosen = hint?.typeFunction?.({ object, newObject, property: name });
    if (typeof chosen !== 'function') return undecided;
    if (!plans.has(chosen)) plans.set(chosen, planFor(chosen));
    return plans.get(chosen)!;
  };
  return { ...undecided, choose };
}

/** `@Type(() => Boolean)` would make every text true, so its transform may want the text. */
function planBeforeTransforms(
  field: Declaration,
  hinted: unknown,
  shape: Shape,
): Pick<Field, 'transformsTake' | 'mayCast'> {
  const type = builtInTypeOf(hinted);
  if (hinted === undefined || type === 'boolean') return { mayCast: type };
  if (shape.item !== undefined) {
    return { transformsTake: planShape({ ...field, hasTransforms: false }, hinted), mayCast: type };
  }
  if (hinted === Buffer) return { transformsTake: { ...shape, isBytes: true } };
  if (type !== undefined)
    return { transformsTake: { type, casts: true, describe: shape.describe } };
  return { transformsTake: shape.object && shape };
}

function planShape(field: Declaration, hinted: unknown): Shape {
  const { rules, declared, initial, hint } = field;
  const onValue = rules.filter((rule) => !rule.each);
  const ruled = meaningOf(onValue).type;
  const name = (declared as Type | undefined)?.name;
  const collection = name === 'Map' ? 'map' : name === 'Set' ? 'set' : undefined;
  const isList =
    ruled === 'array' ||
    (ruled === 'unknown' &&
      collection === undefined &&
      (declared === Array || Array.isArray(initial) || rules.some((rule) => rule.each)));
  if (!isList && collection === undefined) return planValue(field, onValue, hinted, true);
  // class-transformer builds a Map or a Set only for a field that has `@Type()`.
  if (!isList && hint === undefined) return ANYTHING;

  const onItems = rules.filter((rule) => rule.each || rule.type === NESTED);
  const item = planValue(field, onItems, hinted, false);
  if (ruled === 'unknown' && !Array.isArray(initial) && isOneValue(declared, hinted)) {
    const one = planValue(field, [...onValue, ...onItems], hinted, true);
    return { type: one.type, orItem: true, item: one, describe: one.describe };
  }
  const isMap = !isList && collection === 'map';
  return {
    type: isMap ? 'object' : 'array',
    collection: isList ? undefined : collection,
    checked: ruled === 'array',
    item,
    describe: (parents) =>
      isMap
        ? { type: 'object', additionalProperties: item.describe(parents) }
        : { type: 'array', items: item.describe(parents) },
  };
}

/** `each: true` is often written on a single value too, where class-validator lets it be. */
function isOneValue(declared: unknown, hinted: unknown): boolean {
  return (
    builtInTypeOf(declared) !== undefined ||
    (declared === hinted && typeof hinted === 'function' && !isBuiltIn(hinted as Type))
  );
}

/** Rules say most about a type; then `@Type()`, the declared type, and last the default value. */
function planValue(
  field: Declaration,
  rules: readonly Rule[],
  hinted: unknown,
  isWholeField: boolean,
): Shape {
  const { type: ruled, keywords } = meaningOf(rules);
  const [declared, initial] = isWholeField ? [field.declared, field.initial] : [];
  const classes = [hinted, declared].filter((type): type is Type => typeof type === 'function');
  const nested =
    classes.find((type) => !isBuiltIn(type)) ?? (field.hint?.options?.discriminator && classes[0]);
  const isValidated = rules.some((rule) => rule.type === NESTED);
  if (nested !== undefined && (isValidated || ruled === 'unknown' || ruled === 'object')) {
    return nestedShape(nested, field);
  }
  if (isValidated && field.varies) {
    const unpicked = { ...FREE_FORM, expected: 'of a kind that the other fields allow' };
    return { type: 'object', object: () => unpicked, describe: () => ({ type: 'object' }) };
  }

  // `@Type()` says what a transform is given. The declared type says what it returns.
  const asked = builtInTypeOf(hinted);
  const stated = field.hasTransforms
    ? (builtInTypeOf(declared) ?? asked)
    : (asked ?? builtInTypeOf(declared));
  const type = ruled !== 'unknown' ? ruled : (stated ?? typeOfValues([initial]));
  const values = keywords.enum as unknown[] | undefined;
  return {
    type,
    ...(values?.length && choicesOf([{ type, values }])),
    checked: rules.some((rule) => rule.name === 'isDate'),
    casts: !field.hasTransforms && asked === (type === 'integer' ? 'number' : type),
    isTime: isTimeFormat(keywords.format),
    isSpelling: rules.some(({ name }) => name === 'isNumberString' || name === 'isBooleanString'),
    isBytes: hinted === Buffer && !field.hasTransforms,
    isNumericEnum:
      rules.some((rule) => rule.name === 'isEnum') && values?.some((v) => typeof v === 'number'),
    describe: () => ({ ...describeType(type), ...keywords }),
  };
}

function nestedShape(base: Type, { hint, planClass }: Declaration): Shape {
  const { discriminator, keepDiscriminatorProperty } = hint?.options ?? {};
  if (discriminator === undefined) {
    return {
      type: 'object',
      object: () => planClass(base),
      describe: (parents) => describeClass(base, parents, planClass),
    };
  }
  const { property, subTypes } = discriminator;
  const object = (value: Data): ObjectShape => {
    const picked = subTypes.find(({ name }) => name === value[property]);
    if (picked === undefined) {
      const names = subTypes.map(({ name }) => name).join(', ');
      return { ...planClass(base), expected: `an object whose ${property} is one of ${names}` };
    }
    const whole = planClass(picked.value);
    const shape = { ...(whole.narrow?.(value) ?? whole), narrow: undefined };
    if (!keepDiscriminatorProperty) return { ...shape, discriminator: property };
    const kept: Field = { shape: ANYTHING, required: true };
    return { ...shape, fields: new Map([[property, kept], ...shape.fields]) };
  };
  return {
    type: 'object',
    object,
    describe: (parents) => ({
      oneOf: subTypes.map(({ value }) => describeClass(value, parents, planClass)),
    }),
  };
}

function describeClass(type: Type, parents: readonly unknown[], planClass: Planner): JsonSchema {
  if (parents.includes(type)) return { type: 'object' };
  const fields = [...planClass(type).fields].map(([name, f]) => [f.alias ?? name, f] as const);
  const required = fields.filter(([, field]) => field.required).map(([name]) => name);
  const properties = fields.map(([name, { shape }]) => [name, shape.describe([...parents, type])]);
  return {
    type: 'object',
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
  };
}

function builtInTypeOf(type: unknown): FieldType | undefined {
  const isKnown = typeof type === 'function' && isBuiltIn(type as Type);
  return isKnown ? BUILT_IN_TYPES.get(type.name) : undefined;
}

function isScalar(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
