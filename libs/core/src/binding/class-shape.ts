import type { Type } from '@nestjs/common';
import { rulesOf } from '../rules/class-validator-internals.js';
import { schemaOf } from '../rules/standard-schema.js';
import { layoutOf, type Data } from './class-layout.js';
import { transformerFieldsOf } from './class-transformer-internals.js';
import { planField } from './field-shape.js';
import { mappedTypeProblem } from './mapped-types-internals.js';
import { schemaShape } from './schema-shape.js';
import { ANYTHING, FREE_FORM, type Field, type ObjectShape } from './shape.js';

/** The plan for building instances of one class from plain data. */
export interface ClassShape extends ObjectShape {
  readonly unruled: ReadonlyMap<string, Field>;
  /** The keys that the class's schema lists, in any of its branches. */
  readonly inSchema: ReadonlySet<string>;
  /** The fields that have a class-validator rule. */
  readonly ruled: ReadonlySet<string>;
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
  const problem = mappedTypeProblem(type);
  if (problem !== undefined) throw new TypeError(problem);
  const schema = schemaOf(type);
  const fromSchema = schema && schemaShape(schema);
  const whole = planWith(type, fromSchema);
  const narrowSchema = fromSchema?.narrow;
  if (narrowSchema === undefined) return whole;

  const plans = new WeakMap<ObjectShape, ClassShape>();
  const narrow = (values: Data): ClassShape => {
    const branch = narrowSchema({ ...layoutOf(type).defaults, ...values });
    let plan = plans.get(branch);
    if (plan === undefined) plans.set(branch, (plan = planWith(type, branch)));
    return plan;
  };
  return { ...whole, narrow };
}

function planWith(type: Type, fromSchema: ObjectShape | undefined): ClassShape {
  const layout = layoutOf(type);
  const rules = rulesOf(type);
  const decorated = transformerFieldsOf(type);
  const schemaFields = fromSchema?.fields ?? new Map<string, Field>();
  const hasClosedSchema = fromSchema !== undefined && fromSchema.rest === undefined;
  const needsRule = rules.size > 0 || schemaFields.size > 0 || hasClosedSchema;

  const fields = new Map<string, Field>();
  const unruled = new Map<string, Field>();
  const aliases = new Map<string, string>();
  const computed: string[] = [];
  const untyped: string[] = [];
  const visible = new Set([...layout.fields.keys(), ...rules.keys(), ...schemaFields.keys()]);
  let showsFields = false;
  for (const name of new Set([...visible, ...decorated.names])) {
    if (!isAssignable(type, name) || typeof layout.defaults[name] === 'function') continue;
    const own = rules.get(name) ?? [];
    const { isExcluded, isExposed, alias } = decorated.visibilityOf(name);
    let field: Field = { ...planField(type, name, own, shapeOf), alias };
    const declared = schemaFields.get(name);
    if (declared !== undefined) {
      const required = declared.required && layout.defaults[name] === undefined;
      field =
        declared.shape === ANYTHING
          ? { ...field, required }
          : { ...field, required, shape: declared.shape, choose: undefined };
    }
    const isDeclared = declared !== undefined || own.length > 0 || !needsRule;
    showsFields ||= isDeclared && visible.has(name);
    if (isExcluded || !isDeclared) {
      unruled.set(name, field);
      continue;
    }
    fields.set(name, field);
    if (alias !== undefined && !aliases.has(alias)) aliases.set(alias, name);
    if (isExposed && field.transforms !== undefined) computed.push(name);
    if (field.isNested && !(field.shape.item ?? field.shape).object) untyped.push(name);
  }

  // Without `useDefineForClassFields` a field that has no initializer leaves no trace, so a class
  // that shows neither rules nor fields takes what it is given.
  const isDescribed = fromSchema !== undefined && fromSchema !== FREE_FORM;
  const takesAny = !showsFields && !decorated.excludesAll;
  const leftToSchema = layout.restored.filter((name) => schemaFields.get(name)?.hasDefault);
  const restored = layout.restored.filter((name) => !leftToSchema.includes(name));
  return {
    create: leftToSchema.length > 0 ? without(leftToSchema, layout.create) : layout.create,
    restored: restored.length > 0 ? restored : undefined,
    preprocess: fromSchema?.preprocess,
    fields,
    unruled,
    untyped,
    inSchema: new Set(schemaFields.keys()),
    ruled: new Set(rules.keys()),
    rest: isDescribed ? fromSchema.rest : takesAny ? ANYTHING : undefined,
    aliases: aliases.size > 0 ? aliases : undefined,
    computed: computed.length > 0 ? computed : undefined,
    showsOwner: [...fields.values(), ...unruled.values()].some((f) => f.transforms ?? f.choose),
  };
}

function without(names: readonly string[], create: () => Data): () => Data {
  return () => {
    const instance = create();
    for (const name of names) delete instance[name];
    return instance;
  };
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
