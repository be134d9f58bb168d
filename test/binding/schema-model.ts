import fc from 'fast-check';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { isObject, mostly, objectOf, usualValue } from './differences.js';

const SCALARS = ['string', 'number', 'boolean', 'date', 'word'];
const SPECIALS = ['any', 'preprocessed', 'transformed', 'coerced', 'caught', 'either'];
const INITIAL = { string: 'start', number: 20, boolean: true, word: 'asc' };
const isTrue = (value) => value === 'true';

const propertiesModel = (depth) =>
  fc.array(
    fc.record({
      value: valueModel(depth),
      presence: fc.constantFrom('required', 'optional', 'default', 'nullable'),
    }),
    { minLength: 1, maxLength: 3 },
  );

/** An object, or a union of two whose keys overlap. */
export const schemaModel = (depth = 2) =>
  fc.oneof(
    fc.record({ kind: fc.constant('object'), branches: fc.tuple(propertiesModel(depth)) }),
    fc.record({
      kind: fc.constantFrom('union', 'discriminated'),
      branches: fc.tuple(propertiesModel(depth), propertiesModel(depth)),
    }),
  );

function valueModel(depth) {
  const leaf = fc.record({ kind: fc.constantFrom(...SCALARS, ...SCALARS, ...SPECIALS) });
  if (depth === 0) return leaf;
  const container = fc.record({
    kind: fc.constantFrom('array', 'record', 'tuple'),
    items: fc.tuple(fc.oneof(leaf, schemaModel(depth - 1)), leaf),
  });
  return fc.oneof(leaf, leaf, leaf, container, schemaModel(depth - 1));
}

const zodKit = (s) => ({
  ...s,
  word: () => s.enum(['asc', 'desc']),
  preprocessed: () => s.preprocess(isTrue, s.boolean()),
  transformed: () => s.string().transform(isTrue),
  coerced: () => s.coerce.boolean(),
  caught: () => s.number().catch(-9),
  record: (item) => s.record(s.string(), item),
  discriminated: (options) => s.discriminatedUnion('is', options),
  optional: (inner) => inner.optional(),
  nullable: (inner) => inner.nullable(),
  default: (inner, value) => inner.default(value),
  parse: (schema, data) => schema.parse(data),
});

export const LIBRARIES = {
  zod: zodKit(z),
  'zod 3': zodKit(z3),
  valibot: {
    ...v,
    word: () => v.picklist(['asc', 'desc']),
    preprocessed: () => v.pipe(v.unknown(), v.transform(isTrue), v.boolean()),
    transformed: () => v.pipe(v.string(), v.transform(isTrue)),
    coerced: () => v.pipe(v.unknown(), v.transform(Boolean)),
    caught: () => v.fallback(v.number(), -9),
    record: (item) => v.record(v.string(), item),
    discriminated: (options) => v.variant('is', options),
    default: v.optional,
  },
};

const TAGS = ['first', 'second'];

export function defineSchema({ kind, branches, items }, kit) {
  if (kind === 'either') return kit.union([kit.number(), kit.date(), kit.literal('a')]);
  if (kind === 'tuple') return kit.tuple(items.map((item) => defineSchema(item, kit)));
  if (items) return kit[kind](defineSchema(items[0], kit));
  if (!branches) return kit[kind]();
  const objects = branches.map((properties, at) => {
    const entries = properties.map(({ value, presence }, index) => {
      const inner = defineSchema(value, kit);
      if (presence === 'required') return [`f${index}`, inner];
      const hasDefault = presence === 'default' && value.kind in INITIAL;
      const wrap = presence === 'nullable' ? kit.nullable : kit.optional;
      return [`f${index}`, hasDefault ? kit.default(inner, INITIAL[value.kind]) : wrap(inner)];
    });
    const tag = kind === 'object' ? {} : { is: kit.literal(TAGS[at]) };
    return kit.object({ ...tag, ...Object.fromEntries(entries) });
  });
  return kind === 'object' ? objects[0] : kit[kind](objects);
}

const SENT_FOR = {
  preprocessed: 'string',
  transformed: 'string',
  coerced: 'boolean',
  caught: 'number',
};

export function dataForSchema({ kind, branches, items }) {
  const [first, second] = items?.map((item) => mostly(dataForSchema(item))) ?? [];
  if (kind === 'array') return fc.array(first, { maxLength: 2 });
  if (kind === 'tuple') return fc.tuple(first, second);
  if (kind === 'record') {
    return fc.dictionary(fc.constantFrom('x', '7'), first, { noNullPrototype: true });
  }
  if (kind === 'either')
    return fc.oneof(usualValue('number'), usualValue('date'), fc.constant('a'));
  if (!branches) return usualValue(SENT_FOR[kind] ?? kind);
  const options = branches.map((properties, at) => {
    // The keys that only the other branch has are sent too.
    const all = [...properties, ...(branches[1 - at] ?? []).slice(properties.length)];
    const data = objectOf(all.map(({ value }, n) => [`f${n}`, mostly(dataForSchema(value))]));
    return kind === 'object' ? data : data.map((fields) => ({ is: TAGS[at], ...fields }));
  });
  return fc.oneof(...options);
}

/** The data for which `parse` should give what the binder gives for `value`. */
export function rewriteForSchema(model, value, allowed, library, isRoot = false) {
  const { kind, items } = model;
  const inner = (item, one) => rewriteForSchema(item, one, allowed, library);
  const isText = allowed.isText && typeof value === 'string';
  if (model.branches && isObject(value))
    return rewriteObject(model, value, allowed, library, isRoot);
  if ((model.branches || kind === 'record') && allowed.isText && Array.isArray(value)) {
    allowed.refuse('Lists and objects');
  }
  if (kind === 'record' && isObject(value)) {
    const sent = Object.entries(allowed.freeForm(value)).filter(
      ([, one]) => !isLeftEmpty(items[0], one, allowed, library),
    );
    return Object.fromEntries(sent.map(([key, one]) => [key, inner(items[0], one)]));
  }
  if (kind === 'array' || kind === 'tuple') {
    const list = isText && allowed.has('Text') ? [value] : value;
    const itemAt = (at) => items[kind === 'tuple' ? Math.min(at, 1) : 0];
    if (Array.isArray(list)) return list.map((one, at) => inner(itemAt(at), one));
  }
  const sent = allowed.freeForm(value);
  const isCoerced = kind === 'coerced' && library !== 'valibot';
  if (isCoerced && allowed.isText && Array.isArray(sent) && library === 'zod') {
    allowed.refuse('Lists and objects');
  }
  if (typeof sent !== 'string') return sent;
  if (kind === 'date' || (isText && (kind === 'number' || kind === 'boolean'))) {
    return tolerantly(() => allowed.spelled(kind, sent, false), isText ? undefined : sent);
  }
  if (isText && isCoerced) {
    return tolerantly(
      () => allowed.spelled('boolean', sent, true),
      library === 'zod' ? undefined : sent,
    );
  }
  if (isText && kind === 'caught')
    return tolerantly(() => allowed.spelled('number', sent, false), sent);
  if (kind !== 'either') return sent;
  const date = tolerantly(() => allowed.spelled('date', sent, false), sent);
  return isText ? tolerantly(() => allowed.spelled('number', sent, false), date) : date;
}

/** Where there is a fallback, text that spells nothing is left for the schema. */
function tolerantly(read, fallback) {
  try {
    return read();
  } catch (error) {
    if (fallback === undefined) throw error;
    return fallback;
  }
}

function isLeftEmpty(model, value, allowed, library) {
  const takesText = ({ kind, items }) =>
    ['string', 'any', 'preprocessed', 'transformed'].includes(kind) ||
    (kind === 'coerced' && library === 'valibot') ||
    (kind === 'array' && takesText(items[0])) ||
    kind === 'tuple';
  return value === '' && allowed.isText && !takesText(model) && allowed.has('Empty text');
}

function rewriteObject({ kind, branches }, data, allowed, library, isRoot) {
  const properties = branches[kind === 'object' ? 0 : TAGS.indexOf(data.is)];
  if (properties === undefined) return data;
  const rewritten = {};
  for (const [key, value] of Object.entries(data)) {
    const at = /^f\d$/.test(key) ? Number(key[1]) : undefined;
    const { value: model, presence } = properties[at] ?? {};
    if (model === undefined) {
      const isListed = key === 'is' || branches.some((other) => at < other.length);
      if (!isListed && (isRoot || library === 'zod')) allowed.unknownKey();
      else rewritten[key] = allowed.freeForm(value);
      continue;
    }
    const isOptional = presence === 'optional' || presence === 'default' || model.kind === 'caught';
    if (isOptional && isLeftEmpty(model, value, allowed, library)) continue;
    rewritten[key] = rewriteForSchema(model, value, allowed, library);
  }
  return rewritten;
}
