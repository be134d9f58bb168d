import { Exclude, Expose, Transform, Type } from 'class-transformer';
import * as rules from 'class-validator';
import fc from 'fast-check';
import { isObject, mostly, objectOf, rarely, usualValue } from './differences.js';

enum Level {
  Low,
  High,
}

const double = (value) => (typeof value === 'number' ? value * 2 : value);
const KINDS = {
  string: {
    rule: rules.IsString,
    type: String,
    initial: 'start',
    transform: (value) => (typeof value === 'string' ? value.trim() : value),
  },
  number: { rule: (o) => rules.IsNumber({}, o), type: Number, initial: 20, transform: double },
  boolean: { rule: rules.IsBoolean, type: Boolean, initial: true },
  date: { rule: rules.IsDate, type: Date },
  level: { rule: (o) => rules.IsEnum(Level, o), type: Number, initial: Level.High },
  word: { rule: (o) => rules.IsIn(['asc', 'desc'], o), type: String, initial: 'asc' },
  any: { rule: rules.Allow },
};
const CONTAINERS = { array: Array, set: Set, map: Map };

/** A class, as a list of fields. */
export const classModel = (depth = 2) =>
  fc
    .array(fieldModel(depth), { minLength: 1, maxLength: 3 })
    .map((fields) => fields.map((field, at) => ({ ...field, name: `f${at}` })));

function fieldModel(depth) {
  const scalar = fc.record({ kind: fc.constantFrom(...Object.keys(KINDS)) });
  const nested = () =>
    fc.record({
      kind: fc.constantFrom('nested', 'nested', 'chosen', 'discriminated'),
      classes: fc.tuple(classModel(depth - 1), classModel(depth - 1)),
    });
  const flags = fc.record({
    container: fc.constantFrom('one', 'one', 'one', 'array', 'set', 'map'),
    typed: fc.boolean(),
    optional: fc.boolean(),
    hasDefault: fc.boolean(),
    transformed: rarely(fc.constant(true), false),
    access: rarely(fc.constantFrom('renamed', 'renamed', 'excluded', 'unruled'), 'plain'),
  });
  const kind = depth === 0 ? scalar : fc.oneof(scalar, scalar, nested());
  return fc.tuple(kind, flags).map(([what, how]) => {
    const field = { ...what, ...how };
    // Only combinations that work with class-transformer.
    if (field.kind === 'any' || (field.kind === 'discriminated' && field.container !== 'array')) {
      field.container = 'one';
    }
    const needsType = field.classes ? field.kind !== 'nested' || field.container !== 'one' : false;
    field.typed =
      field.kind !== 'any' &&
      (field.typed || needsType || ['set', 'map'].includes(field.container));
    field.hasDefault &&= field.container === 'one' && KINDS[field.kind]?.initial !== undefined;
    field.transformed &&= field.container === (field.classes ? 'array' : 'one');
    field.transformed &&= field.classes ? true : field.typed && 'transform' in KINDS[field.kind];
    return field;
  });
}

const wireName = ({ name, access }) => (access === 'renamed' ? `${name}_sent` : name);
const choiceIn = (owner) => (owner.pick === 'second' ? 1 : 0);
const choosesClass = (fields) => fields.some(({ kind }) => kind === 'chosen');

export function defineClass(fields) {
  class Generated {
    constructor() {
      for (const { name, kind, hasDefault } of fields) {
        if (hasDefault) this[name] = KINDS[kind].initial;
      }
    }
  }
  if (choosesClass(fields)) rules.Allow()(Generated.prototype, 'pick');
  // Beside an unruled field there must be a rule, or the class would take all its fields.
  rules.Allow()(Generated.prototype, 'note');
  for (const field of fields) {
    const classes = field.classes?.map(defineClass);
    const { rule = rules.ValidateNested, type = classes?.[0], transform } = KINDS[field.kind] ?? {};
    const declared = CONTAINERS[field.container] ?? type ?? Object;
    Reflect.defineMetadata('design:type', declared, Generated.prototype, field.name);
    const subTypes = classes?.map((value, at) => ({ name: ['first', 'second'][at], value }));
    const typeDecorator = {
      chosen: () => Type(({ object }) => classes[choiceIn(object)]),
      discriminated: () => Type(() => type, { discriminator: { property: 'is', subTypes } }),
    }[field.kind];
    const onlyInstances = (list) =>
      Array.isArray(list) ? list.filter((one) => one?.constructor !== Object).toReversed() : list;
    const decorators = [
      field.access !== 'unruled' && rule({ each: field.container !== 'one' }),
      field.access !== 'unruled' && field.optional && rules.IsOptional(),
      field.typed && (typeDecorator?.() ?? Type(() => type)),
      field.transformed && Transform(({ value }) => (transform ?? onlyInstances)(value)),
      field.access === 'renamed' && Expose({ name: wireName(field) }),
      field.access === 'excluded' && Exclude(),
    ];
    for (const decorate of decorators) if (decorate) decorate(Generated.prototype, field.name);
  }
  return Generated;
}

export function dataForClass(fields) {
  return fc.constantFrom('first', 'second').chain((pick) => {
    const entries = fields.map((field) => {
      const key = rarely(fc.constant(field.name), wireName(field));
      return key.map((name) => [name, mostly(dataForField(field, choiceIn({ pick })))]);
    });
    const picks = choosesClass(fields) ? [['pick', fc.constant(pick)]] : [];
    return fc.tuple(...entries).chain((all) => objectOf([...all, ...picks]));
  });
}

function dataForField({ kind, classes, container }, choice) {
  const tagged = (is, at) => dataForClass(classes[at]).map((data) => ({ ...data, is }));
  let one = classes ? dataForClass(classes[kind === 'chosen' ? choice : 0]) : usualValue(kind);
  if (kind === 'discriminated')
    one = fc.oneof(tagged('first', 0), tagged('second', 1), tagged('third', 0));
  if (container === 'one') return one;
  if (container === 'map')
    return fc.dictionary(fc.constantFrom('x', 'y'), mostly(one), { noNullPrototype: true });
  return fc.array(mostly(one), { maxLength: 2 });
}

/** The data for which `ValidationPipe` should give what the binder gives for `data`. */
export function rewriteForClass(fields, data, allowed, kept = []) {
  const rewritten = {};
  for (const [key, value] of Object.entries(data)) {
    const field = fields.find((one) => key === one.name || key === wireName(one));
    if (kept.includes(key) || (key === 'pick' && choosesClass(fields))) {
      rewritten[key] = value;
    } else if (field === undefined || ['excluded', 'unruled'].includes(field.access)) {
      allowed.unknownKey();
    } else {
      const sentAs =
        key !== wireName(field) && allowed.has('Exposed names') ? wireName(field) : key;
      const result = rewriteField(field, value, choiceIn(data), allowed);
      if (result !== undefined) rewritten[sentAs] = result;
    }
  }
  for (const field of fields) {
    const isLost =
      field.access === 'renamed' && field.hasDefault && !(wireName(field) in rewritten);
    if (isLost && allowed.has('Defaults')) rewritten[wireName(field)] = KINDS[field.kind].initial;
  }
  return rewritten;
}

function rewriteField(field, value, choice, allowed) {
  const { kind, container, classes } = field;
  const isOptional = field.optional || field.hasDefault || classes !== undefined;
  const mayBeEmpty = kind === 'any' || (kind === 'string' && container !== 'map');
  if (value === '' && allowed.isText && isOptional && !mayBeEmpty && allowed.has('Empty text')) {
    return undefined;
  }
  const item = (one) =>
    classes ? rewriteNested(field, one, choice, allowed) : rewriteScalar(field, one, allowed);
  if (container === 'one' || value === null) return item(value);
  if (container === 'map') {
    if (!isObject(value)) allowed.refuse('Lists and objects');
    const isLeftEmpty = (one) =>
      one === '' && allowed.isText && kind !== 'string' && allowed.has('Empty text');
    const sent = Object.entries(value).filter(([, one]) => !isLeftEmpty(one));
    return Object.fromEntries(sent.map(([key, one]) => [key, item(one)]));
  }
  if (typeof value === 'string' && allowed.isText && allowed.has('Text')) return [item(value)];
  if (!Array.isArray(value)) allowed.refuse('Lists and objects');
  return value.map(item);
}

function rewriteNested({ kind, classes, typed }, value, choice, allowed) {
  if (Array.isArray(value)) allowed.refuse('Lists and objects');
  if (!isObject(value)) return allowed.freeForm(value);
  if (!typed) allowed.has('A class without Type');
  if (kind !== 'discriminated') {
    return rewriteForClass(classes[kind === 'chosen' ? choice : 0], value, allowed);
  }
  const at = ['first', 'second'].indexOf(value.is);
  if (at < 0) allowed.refuse('An unknown subtype');
  return rewriteForClass(classes[Math.max(at, 0)], value, allowed, ['is']);
}

function rewriteScalar({ kind, typed }, sent, allowed) {
  const value = allowed.freeForm(sent);
  if (kind === 'any' || value === null) return value;
  const type = { level: 'number', word: 'string' }[kind] ?? kind;
  if (typeof value === 'object') {
    if (typed) allowed.refuse('Lists and objects');
    return value;
  }
  if (type === 'string') return value;
  if (typeof value !== 'string') {
    const isGuess = typeof value !== type && !(type === 'date' && typeof value === 'number');
    if (typed && isGuess) allowed.refuse('Loose spellings');
    return value;
  }
  if (value === 'High') allowed.refuse('Enum names');
  return allowed.isText || typed || type === 'date' ? allowed.spelled(type, value, typed) : value;
}

/** The same class, with what it takes for `ValidationPipe` to see the nested classes and defaults. */
export function rewriteClass(fields, allowed) {
  return fields.map((field) => {
    const classes = field.classes?.map((inner) => rewriteClass(inner, allowed));
    const typed =
      field.typed || (classes !== undefined && allowed.used.has('A class without Type'));
    const isKept = field.access === 'unruled' && field.hasDefault && allowed.has('Defaults');
    return { ...field, classes, typed, access: isKept ? 'excluded' : field.access };
  });
}
