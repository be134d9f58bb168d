import type { Type } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import type { Class } from '../messages/message.js';
import type { ValidationOptions } from '../rules/options.js';
import { Binder } from './binder.js';
import type { Data } from './class-layout.js';
import { shapeOf } from './class-shape.js';
import { CLEARED, put, startFilling, type Filling } from './filling.js';
import { byProperty } from './sent-data.js';
import type { ObjectShape } from './shape.js';

/** How `buildMessage` reads its data. */
export interface BuildMessageOptions extends ValidationOptions {
  /** What a key of `data` that the message does not declare leads to. Default: `'reject'`. */
  unknownFields?: 'reject' | 'ignore';
  /** Which values of `data` are text to convert to their field's type: all, or the named ones. */
  text?: boolean | readonly string[];
  /** Text values that `data` may repeat but not contradict. Unknown keys are ignored. */
  path?: Readonly<Record<string, unknown>>;
  /** Text values for the fields that `data` leaves out. Unknown keys are ignored. */
  query?: Readonly<Record<string, unknown>>;
}

const NOTHING: Data = Object.freeze({});

/**
 * Builds a message from plain data. It takes only declared fields and leaves an omitted one absent.
 * It throws a `ValidationFailedError` for data that does not fit; the message's rules run when the
 * message is sent.
 */
export function buildMessage<M>(
  type: Class<M>,
  data: unknown,
  options: BuildMessageOptions = NOTHING,
): M {
  const { text = false } = options;
  const whole = shapeOf(type as Type);
  const binder = new Binder(options, options.unknownFields === 'ignore');
  const sent = (data ?? NOTHING) as Data;
  if (Object.prototype.toString.call(sent) !== '[object Object]') {
    const given = Array.isArray(sent) ? 'an array' : `a value of type ${typeof sent}`;
    binder.issues.add('', `the data must be an object of fields, not ${given}`);
    binder.issues.finish();
  }

  const source = byProperty(whole, sent);
  const path = byProperty(whole, options.path ?? NOTHING);
  const query = byProperty(whole, options.query ?? NOTHING);
  const all = whole.showsOwner || whole.narrow ? merge(whole, query, source, path) : source;
  const plan = whole.narrow?.(all) ?? whole;
  const into = startFilling(plan, all);

  const fixed = path === NOTHING ? undefined : bindPath(binder, into, path);
  for (const key of Object.keys(source)) {
    const isText = typeof text === 'boolean' ? text : text.includes(sentName(plan, sent, key));
    if (fixed?.includes(key)) compareWithPath(binder, into, key, source[key], isText);
    else binder.take(into, key, source[key], isText);
  }
  for (const key of Object.keys(query)) {
    if (fixed?.includes(key)) compareWithPath(binder, into, key, query[key], true);
    else if (!Object.hasOwn(source, key)) binder.take(into, key, query[key], true, false);
  }
  if (plan.computed !== undefined) binder.compute(into, all);
  binder.issues.finish();
  if (plan.preprocess !== undefined) {
    const isJson = (key: string): boolean =>
      Object.hasOwn(source, key) &&
      !fixed?.includes(key) &&
      !(text === true || (text && text.includes(key)));
    binder.convertBehind(into, (key) => !isJson(key));
  }
  return into.target as M;
}

/** The value that counts for each key. A path parameter that fills no field has no say. */
function merge(plan: ObjectShape, query: Data, source: Data, path: Data): Data {
  const filled = Object.entries(path).filter(
    ([key, value]) => value !== undefined && fills(plan, key),
  );
  return { ...path, ...query, ...source, ...Object.fromEntries(filled) };
}

function fills({ fields, unruled, rest }: ObjectShape, key: string): boolean {
  return fields.has(key) || unruled?.has(key) === true || rest !== undefined;
}

function sentName({ fields }: ObjectShape, sent: Data, key: string): string {
  const alias = fields.get(key)?.alias;
  return alias !== undefined && Object.hasOwn(sent, alias) ? alias : key;
}

/** Returns the names that it filled. The route's author chose them, so they need no rule. */
function bindPath(binder: Binder, into: Filling, path: Data): string[] {
  const { plan } = into;
  const filled: string[] = [];
  for (const key of Object.keys(path)) {
    if (path[key] === undefined || !fills(plan, key)) continue;
    filled.push(key);
    const field = plan.fields.get(key) ?? plan.unruled?.get(key);
    if (field === undefined) binder.take(into, key, path[key], true, false);
    else put(into, key, binder.field(into, field, key, path[key], true));
  }
  return filled;
}

function compareWithPath(
  binder: Binder,
  into: Filling,
  key: string,
  sent: unknown,
  isText: boolean,
): void {
  const fixed = into.target[key];
  const field = into.plan.fields.get(key) ?? into.plan.unruled?.get(key);
  const other = field && sent !== undefined ? binder.field(into, field, key, sent, isText) : sent;
  if (fixed === undefined || other === undefined || other === CLEARED) return;
  if (isDeepStrictEqual(fixed, other)) return;
  // `/items/1` and `{ "id": 1 }` agree, whichever of the two types the field has.
  if (isScalar(fixed) && isScalar(other) && String(fixed) === String(other)) return;
  binder.issues.add(
    key,
    `${key} contradicts the ${key} in the path: leave it out, or send the same value`,
  );
}

function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
