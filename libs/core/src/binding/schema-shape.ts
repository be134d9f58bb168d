import type { StandardSchema } from '../rules/standard-schema.js';
import { isPlainObject, type Data } from './class-layout.js';
import {
  MARK,
  propertiesOf,
  requires,
  SchemaDocument,
  typeOf,
  valuesOf,
  type Step,
} from './json-schema.js';
import {
  ANYTHING,
  choicesOf,
  FREE_FORM,
  isTimeFormat,
  type Field,
  type JsonSchema,
  type ObjectShape,
  type Preprocess,
  type Shape,
} from './shape.js';
import { describeValibot } from './valibot-internals.js';
import { describeZod, zodOptions } from './zod-internals.js';

const AS_SENT: Shape = { ...ANYTHING, asSent: true };
// The sets of branches that data can fit grow faster than the branches do.
const MAX_REMEMBERED_PLANS = 200;

/** The fields of a Standard Schema, read from a JSON Schema of its input. */
export function schemaShape(schema: StandardSchema): ObjectShape {
  const document = documentOf(schema);
  if (document === undefined) return listedKeys(schema);
  const branches = document.branches(document.root);
  if (branches.length === 0 || branches.some((one) => typeOf(one) !== 'object')) return FREE_FORM;
  // A misspelt field of the message itself is refused, whichever library would drop it.
  const closed = branches.map((branch) => ({ ...branch, [MARK.open]: false }));
  return planUnion(document, closed);
}

function documentOf(schema: StandardSchema): SchemaDocument | undefined {
  const steps: Step[] = [];
  const root =
    ownJsonSchema(schema, steps) ?? describeZod(schema, steps) ?? describeValibot(schema);
  return root && new SchemaDocument(root, steps);
}

/** The function that gets every value of these branches, but those that a branch lists. */
function preprocessOf(
  document: SchemaDocument,
  branches: readonly JsonSchema[],
): Preprocess<Shape> | undefined {
  const open = branches.filter((branch) => branch[MARK.asSent] || !valuesOf(branch));
  const [at, ...others] = new Set(open.map((branch) => branch[MARK.preprocess]));
  const step = typeof at === 'number' && others.length === 0 ? document.steps[at] : undefined;
  if (step === undefined) return undefined;
  let shape: Shape | undefined;
  const plan = (): Shape => {
    const next = documentOf(step.next as StandardSchema);
    return next ? planValue(next, [next.root]) : ANYTHING;
  };
  return { run: step.run, inner: () => (shape ??= plan()) };
}

function ownJsonSchema(schema: StandardSchema, steps: Step[]): JsonSchema | undefined {
  for (const target of ['openapi-3.0', 'draft-07']) {
    try {
      return schema['~standard'].jsonSchema?.input({ target, libraryOptions: zodOptions(steps) });
    } catch {
      // The standard has a library throw for a target or a type that it does not support.
    }
  }
  return undefined;
}

function listedKeys(schema: object): ObjectShape {
  const { shape, entries } = schema as Data;
  const keys = [entries, shape].find(isPlainObject);
  if (keys === undefined) return FREE_FORM;
  const field: Field = { shape: ANYTHING, required: false };
  return { create: () => ({}), fields: new Map(Object.keys(keys).map((key) => [key, field])) };
}

/** The shape of a value that any of these schemas may describe. */
function planValue(document: SchemaDocument, nodes: readonly JsonSchema[]): Shape {
  const branches = nodes.flatMap((node) => document.branches(node));
  const isMarked = (mark: string): boolean => branches.some((branch) => branch[mark]);
  if (branches.length === 1 && isMarked(MARK.unread) && !isMarked(MARK.asSent)) return ANYTHING;
  const members = branches.map((branch) => ({ type: typeOf(branch), values: valuesOf(branch) }));
  const types = new Set(members.map(({ type }) => type));
  if (types.has('number')) types.delete('integer');
  const [type = 'unknown'] = types.size === 1 ? types : [];

  const takesAnything = members.some((one) => one.type === 'unknown' && one.values === undefined);
  const [arrays = [], objects = []] = ['array', 'object'].map((wanted) =>
    takesAnything ? [] : branches.filter((branch) => typeOf(branch) === wanted),
  );
  // These are planned on first use, since a schema can refer to itself.
  let item: Shape | undefined;
  let tuple: Shape[] | undefined;
  let object: ObjectShape | undefined;
  const planObjects = (): ObjectShape =>
    planUnion(
      document,
      type === 'object' ? objects : objects.map((branch) => ({ ...branch, [MARK.open]: true })),
    );
  return {
    type,
    ...choicesOf(members),
    ...(type === 'unknown' && beforeCoercion(branches)),
    preprocess: preprocessOf(document, branches),
    listed: branches.flatMap((branch) => (branch[MARK.asSent] ? [] : (valuesOf(branch) ?? []))),
    checked: !isMarked(MARK.coerces),
    asSent: isMarked(MARK.asSent),
    lenient: isMarked(MARK.lenient),
    isTime: type === 'string' && branches.every(({ format }) => isTimeFormat(format)),
    isSpelling: branches.length > 0 && branches.every((branch) => branch[MARK.spelling]),
    get item(): Shape | undefined {
      if (arrays.length === 0) return undefined;
      return (item ??= planValue(document, arrays.flatMap(laterItemsOf)));
    },
    get tuple(): Shape[] {
      const first = arrays.length === 1 ? arrays.flatMap(firstItemsOf) : [];
      return (tuple ??= first.map((node) => planValue(document, [node])));
    },
    object: objects.length > 0 ? () => (object ??= planObjects()) : undefined,
    describe: () => {
      const described = nodes.map((node) => document.describe(node));
      const [first = {}, ...others] = new Map(
        described.map((n) => [JSON.stringify(n), n]),
      ).values();
      return others.length > 0 ? { anyOf: [first, ...others] } : first;
    },
  };
}

/** A branch that coerces would also take, and change, a value that was converted for a later one. */
function beforeCoercion(branches: readonly JsonSchema[]): Pick<Shape, 'alternatives'> | undefined {
  const at = branches.findIndex((branch) => branch[MARK.coerces] !== undefined);
  if (at < 0) return undefined;
  const all = branches.map((branch) => ({ type: typeOf(branch), values: valuesOf(branch) }));
  const kept = all.filter(
    ({ type }, index) => index <= at || ['string', 'unknown', 'array', 'object'].includes(type),
  );
  return { alternatives: choicesOf(kept).alternatives };
}

function firstItemsOf({ items, [MARK.tuple]: length }: JsonSchema): JsonSchema[] {
  if (Array.isArray(items)) return items as JsonSchema[];
  if (typeof length !== 'number') return [];
  return (items as { anyOf: JsonSchema[] }).anyOf.slice(0, length);
}

function laterItemsOf({ items = {}, [MARK.tuple]: length }: JsonSchema): JsonSchema[] {
  const rest = typeof length === 'number' && (items as { anyOf?: JsonSchema[] }).anyOf?.[length];
  return rest ? [rest] : ([items].flat() as JsonSchema[]);
}

function planUnion(document: SchemaDocument, branches: readonly JsonSchema[]): ObjectShape {
  const whole = planObject(document, branches, []);
  if (branches.length === 1) return whole;
  const plans = new Map<string, ObjectShape>();
  const narrow = (values: Data): ObjectShape => {
    const candidates = document.candidates(branches, values);
    const key = candidates.map((branch) => branches.indexOf(branch)).join();
    const plan = plans.get(key) ?? planObject(document, candidates, [...whole.fields.keys()]);
    if (plans.size < MAX_REMEMBERED_PLANS) plans.set(key, plan);
    return plan;
  };
  return { ...whole, narrow };
}

/** The keys of the union's other branches are passed on as they are, for the schema to drop. */
function planObject(
  document: SchemaDocument,
  branches: readonly JsonSchema[],
  keysOfUnion: readonly string[],
): ObjectShape {
  const asSent = branches.some((branch) => branch[MARK.asSent]);
  const others = branches.flatMap(({ properties, additionalProperties: other }): Data[] => {
    if (isPlainObject(other)) return [other];
    return other === true || (other === undefined && properties === undefined) ? [{}] : [];
  });
  let rest = others.length > 0 ? planValue(document, others) : undefined;
  if (asSent || (rest === undefined && branches.some((one) => one[MARK.open]))) rest = AS_SENT;

  const listed = branches.map(propertiesOf);
  const fields = new Map<string, Field>();
  for (const name of new Set([...keysOfUnion, ...listed.flatMap((all) => Object.keys(all))])) {
    const nodes = listed.filter((all) => Object.hasOwn(all, name)).map((all) => all[name]!);
    const marked = asSent
      ? nodes.map((node) => ({ ...node, [MARK.asSent]: true, [MARK.preprocess]: false }))
      : nodes;
    fields.set(name, {
      shape: nodes.length > 0 ? planValue(document, marked) : (rest ?? AS_SENT),
      required: branches.every((branch) => requires(branch, name)),
      hasDefault: nodes.some((node) =>
        [node, ...document.branches(node)].some((one) => one[MARK.hasDefault]),
      ),
    });
  }
  return { create: () => ({}), fields, rest, preprocess: preprocessOf(document, branches) };
}
