import type { StandardSchema } from '../validation/standard-schema.js';
import { isPlainObject, type Data } from './class-layout.js';
import { MARK, propertiesOf, requires, SchemaDocument, typeOf, valuesOf } from './json-schema.js';
import {
  ANYTHING,
  choicesOf,
  FREE_FORM,
  isTimeFormat,
  type Field,
  type JsonSchema,
  type ObjectShape,
  type Shape,
} from './shape.js';
import { describeValibot } from './valibot-internals.js';
import { describeZod, ZOD_OPTIONS } from './zod-internals.js';

const AS_SENT: Shape = { ...ANYTHING, asSent: true };
// The sets of branches that data can fit grow faster than the branches do.
const MAX_REMEMBERED_PLANS = 200;

/** The fields of a Standard Schema, read from a JSON Schema of its input. */
export function schemaShape(schema: StandardSchema): ObjectShape {
  const root = ownJsonSchema(schema) ?? describeZod(schema) ?? describeValibot(schema);
  if (root === undefined) return listedKeys(schema);
  const document = new SchemaDocument(root);
  const branches = document.branches(root);
  if (branches.length === 0 || branches.some((one) => typeOf(one) !== 'object')) return FREE_FORM;
  // A misspelt field of the message itself is refused, whichever library would drop it.
  const closed = branches.map((branch) => ({ ...branch, [MARK.open]: false }));
  return planUnion(document, closed);
}

function ownJsonSchema(schema: StandardSchema): JsonSchema | undefined {
  for (const target of ['openapi-3.0', 'draft-07']) {
    try {
      return schema['~standard'].jsonSchema?.input({ target, libraryOptions: ZOD_OPTIONS });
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
    checked: !isMarked(MARK.coerces),
    asSent: isMarked(MARK.asSent),
    lenient: isMarked(MARK.lenient),
    isTime: type === 'string' && branches.every(({ format }) => isTimeFormat(format)),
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
    const marked = asSent ? nodes.map((node) => ({ ...node, [MARK.asSent]: true })) : nodes;
    fields.set(name, {
      shape: nodes.length > 0 ? planValue(document, marked) : (rest ?? AS_SENT),
      required: branches.every((branch) => requires(branch, name)),
    });
  }
  return { create: () => ({}), fields, rest };
}
