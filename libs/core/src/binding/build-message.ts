import type { Type } from '@nestjs/common';
import { isDeepStrictEqual } from 'node:util';
import type { Class } from '../messages/message.js';
import type { ValidationOptions } from '../validation/options.js';
import { Binder } from './binder.js';
import type { Data } from './class-layout.js';
import { shapeOf, type ClassShape } from './class-shape.js';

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
  const { text = false, path = NOTHING, query = NOTHING } = options;
  const plan = shapeOf(type as Type);
  const binder = new Binder(options, options.unknownFields === 'ignore');
  const source = (data ?? NOTHING) as Data;
  if (Object.prototype.toString.call(source) !== '[object Object]') {
    const given = Array.isArray(source) ? 'an array' : `a value of type ${typeof source}`;
    binder.add('', `the data must be an object of fields, not ${given}`);
    binder.finish();
  }

  const message = plan.create();
  const fixed = path === NOTHING ? undefined : bindPath(binder, plan, message, path);
  for (const key of Object.keys(source)) {
    const isText = typeof text === 'boolean' ? text : text.includes(key);
    if (fixed?.includes(key)) compareWithPath(binder, plan, message, source, key, isText);
    else binder.take(message, plan, source, key, isText);
  }
  for (const key of Object.keys(query)) {
    if (fixed?.includes(key)) compareWithPath(binder, plan, message, query, key, true);
    else if (!Object.hasOwn(source, key)) binder.take(message, plan, query, key, true, false);
  }
  binder.finish();
  return message as M;
}

/** Returns the names that it filled. The route's author chose them, so they need no rule. */
function bindPath(binder: Binder, plan: ClassShape, message: Data, path: Data): string[] {
  const filled: string[] = [];
  for (const key of Object.keys(path)) {
    const field = plan.fields.get(key) ?? plan.unruled.get(key);
    if (path[key] === undefined || (field === undefined && plan.rest === undefined)) continue;
    filled.push(key);
    if (field === undefined) binder.take(message, plan, path, key, true, false);
    else message[key] = binder.field(field, path, key, true);
  }
  return filled;
}

function compareWithPath(
  binder: Binder,
  plan: ClassShape,
  message: Data,
  source: Data,
  key: string,
  isText: boolean,
): void {
  const fixed = message[key];
  const field = plan.fields.get(key) ?? plan.unruled.get(key);
  const other = field === undefined ? source[key] : binder.field(field, source, key, isText);
  if (fixed === undefined || other === undefined || isDeepStrictEqual(fixed, other)) return;
  // `/items/1` and `{ "id": 1 }` agree, whichever of the two types the field has.
  if (isScalar(fixed) && isScalar(other) && String(fixed) === String(other)) return;
  binder.add(
    key,
    `${key} contradicts the ${key} in the path: leave it out, or send the same value`,
  );
}

function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
