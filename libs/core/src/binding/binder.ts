import type { ValidationOptions } from '../validation/options.js';
import {
  MAX_ISSUES,
  ValidationFailedError,
  type ValidationIssue,
} from '../validation/validation-failed-error.js';
import { isPlainObject, type Data } from './class-layout.js';
import { ANYTHING, FREE_FORM, type Field, type ObjectShape, type Shape } from './shape.js';
import { EXPECTED, parseText } from './text.js';
import { parseUnionText } from './union-text.js';

const MAX_DEPTH = 64;
const MAX_ARRAY_LENGTH = 10_000;
const MAX_PATH_LENGTH = 200;

/** Copies plain data into the planned shapes, and collects what does not fit. Serves one message. */
export class Binder {
  private readonly issues: ValidationIssue[] = [];
  private readonly path: (string | number)[] = [];

  constructor(
    private readonly options: ValidationOptions,
    private readonly ignoresUnknown: boolean,
  ) {}

  /** Binds `source[key]` to `target`. A key that the plan does not know is an issue, if `strict`. */
  take(
    target: Data,
    plan: ObjectShape,
    source: Data,
    key: string,
    isText: boolean,
    strict = !this.ignoresUnknown,
  ): void {
    if (source[key] === undefined || key === plan.discriminator) return;
    const field = plan.fields.get(key) ?? restField(target, plan, key);
    if (field !== undefined && key !== '__proto__') {
      const value = this.field(field, source, key, isText);
      if (value !== undefined) target[key] = value;
    } else if (strict) {
      this.path.push(key);
      this.report((path) => `property ${path} should not exist`);
      this.path.pop();
    }
  }

  /** The bound value of `source[key]`, or `undefined` after an issue. */
  field(field: Field, source: Data, key: string, isText: boolean): unknown {
    const { shape, transforms, transformsTake: taken } = field;
    this.path.push(key);
    let value = source[key];
    if (transforms !== undefined) {
      // The limits hold before the user's code sees a value. It sees text as it was sent, since
      // a transform such as `value === 'true'` would misread a value that was converted already.
      value = this.value(ANYTHING, value, false);
      if (typeof value === 'string' && taken !== undefined && (isText || taken === 'date')) {
        value = parseText(value, taken) ?? value;
      }
      try {
        if (value !== undefined)
          for (const transform of transforms) value = transform(value, source);
      } catch {
        value = this.mustBe(shape.type === 'unknown' ? 'of another type' : EXPECTED[shape.type]);
      }
    }
    value = this.value(shape, value, isText);
    this.path.pop();
    return value;
  }

  add(path: string, message: string): void {
    this.issues.push({ path, message });
    if (this.issues.length >= MAX_ISSUES) this.finish();
  }

  /** Throws what was collected, if anything was. */
  finish(): void {
    if (this.issues.length > 0) throw new ValidationFailedError(this.issues, this.options.status);
  }

  private value(shape: Shape, value: unknown, isText: boolean): unknown {
    if (typeof value === 'string') return this.string(shape, value, isText);
    if (value === null || value === undefined) return value;
    if (Array.isArray(value)) return this.array(shape, value, isText);
    if (shape.type === 'array' && !shape.checked) return this.mustBe(EXPECTED.array);
    if (isPlainObject(value)) return this.object(shape, value, isText);
    return shape.type === 'bigint' && Number.isSafeInteger(value) ? BigInt(value as number) : value;
  }

  private string(shape: Shape, text: string, isText: boolean): unknown {
    // Half of a surrogate pair makes encoders throw, some of class-validator's among them.
    if (!(text as string & { isWellFormed(): boolean }).isWellFormed()) {
      return this.mustBe('well-formed Unicode text');
    }
    const { type } = shape;
    if (type === 'string') return text;
    if (type === 'unknown') return isText ? parseUnionText(text, shape) : text;
    if (!isText) {
      if (type === 'array' && !shape.checked) return this.mustBe(EXPECTED.array);
      if (type !== 'date' && type !== 'bigint') return text;
      // JSON spells these two as text. Where a rule will refuse a bad one, it is left to that rule,
      // so that the client hears of all its mistakes at once.
      return parseText(text, type) ?? (shape.checked ? text : this.mustBe(EXPECTED[type]));
    }
    const parsed = parseText(text, type);
    if (type === 'array') {
      const isJsonList = Array.isArray(parsed) && shape.item?.type !== 'string';
      return isJsonList ? this.array(shape, parsed, false) : this.array(shape, [text], true);
    }
    if (parsed === undefined) return this.mustBe(EXPECTED[type]);
    return type === 'object' ? this.value(shape, parsed, false) : parsed;
  }

  private array(shape: Shape, items: readonly unknown[], isText: boolean): unknown {
    if (shape.type !== 'array' && shape.type !== 'unknown') {
      if (isText) return this.mustBe('given once');
      // class-validator would take a list of objects, even an empty one, for one object.
      if (shape.object !== undefined && !shape.checked) return this.mustBe(EXPECTED.object);
    }
    const limit = this.options.maxArrayLength ?? MAX_ARRAY_LENGTH;
    if (items.length > limit) return this.mustBe(`an array of at most ${limit} items`);
    this.checkDepth();
    const itemShape = shape.item ?? ANYTHING;
    const bound: unknown[] = [];
    for (let index = 0; index < items.length; index++) {
      this.path.push(index);
      bound.push(this.value(itemShape, items[index], isText));
      this.path.pop();
    }
    return bound;
  }

  private object(shape: Shape, source: Data, isText: boolean): Data | undefined {
    this.checkDepth();
    const plan = shape.object?.(source) ?? FREE_FORM;
    if (plan.expected !== undefined) {
      const [key, names] = plan.expected;
      return this.mustBe(`an object whose ${key} is one of ${names.join(', ')}`);
    }
    const target = plan.create();
    for (const key of Object.keys(source)) this.take(target, plan, source, key, isText);
    return target;
  }

  private checkDepth(): void {
    if (this.path.length < MAX_DEPTH) return;
    this.path.length = 1;
    this.mustBe(`nested at most ${MAX_DEPTH} levels deep`);
    this.finish();
  }

  private mustBe(expected: string): undefined {
    this.report((path) => `${path} must be ${expected}`);
    return undefined;
  }

  private report(sentence: (path: string) => string): void {
    const full = this.path.join('.');
    const path = full.length > MAX_PATH_LENGTH ? `${full.slice(0, MAX_PATH_LENGTH)}…` : full;
    this.add(path, sentence(path));
  }
}

/** A key that nobody declared may not lead to a prototype, nor hide a member of the class. */
function restField(target: Data, { rest, unruled }: ObjectShape, key: string): Field | undefined {
  if (rest === undefined || key === 'constructor' || key === 'prototype') return undefined;
  if (unruled?.has(key)) return undefined;
  if (!isPlainObject(target) && key in (Object.getPrototypeOf(target) as object)) return undefined;
  return { shape: rest, required: false };
}
