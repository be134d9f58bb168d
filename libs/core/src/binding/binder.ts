import { types } from 'node:util';
import type { ValidationOptions } from '../rules/options.js';
import { bindString, isLeftEmpty } from './bind-string.js';
import { isPlainObject, type Data } from './class-layout.js';
import { CLEARED, put, startFilling, type Filling } from './filling.js';
import { IssueList } from './issue-list.js';
import { convertedBehind, convertFieldsBehind } from './preprocess.js';
import { asList, byProperty } from './sent-data.js';
import { ANYTHING, FREE_FORM, type Field, type ObjectShape, type Shape } from './shape.js';
import { castValue, EXPECTED, expectedOf, flawOf, restorePlus } from './text.js';
import { refusalIn, runTransforms } from './transforms.js';
import { dropUndeclared, takeBack, type LentKey } from './undeclared-keys.js';

const MAX_ARRAY_LENGTH = 10_000;

type TextFlag = boolean | ((key: string) => boolean);

/** Copies plain data into the planned shapes, and collects what does not fit. Serves one message. */
export class Binder {
  readonly issues: IssueList;
  /** True within what a transform returned, whose keys did not come from a query string. */
  private isTransformed = false;
  /** True within what a transform made of instances, whose own transforms have run. */
  private isRebuilt = false;
  /** Set while instances are built for a transform, which may want keys that they do not declare. */
  private lent: LentKey[] | undefined;

  constructor(
    readonly options: ValidationOptions,
    private readonly ignoresUnknown: boolean,
  ) {
    this.issues = new IssueList(options);
  }

  /** Binds one sent value. A key that the plan does not know is an issue, if `strict`. */
  take(
    into: Filling,
    key: string,
    sent: unknown,
    isText: boolean,
    strict = !this.ignoresUnknown,
  ): void {
    if (sent === undefined || key === into.plan.discriminator) return;
    const field = into.plan.fields.get(key) ?? this.restField(into, key);
    if (field !== undefined) {
      put(into, key, this.field(into, field, key, sent, isText));
    } else if (this.lent !== undefined && this.isFreeKey(into.target, key)) {
      this.lent.push({ instance: into.target, key, path: [...this.issues.path, key] });
      into.target[key] = this.asSent(ANYTHING, sent, isText);
    } else if (strict) {
      this.issues.unknownKey([...this.issues.path, key]);
    }
  }

  /** The bound value, or `undefined` after an issue and for an input that was left empty. */
  field(into: Filling, planned: Field, key: string, sent: unknown, isText: boolean): unknown {
    this.issues.path.push(key);
    const field = planned.choose === undefined ? planned : this.choose(into, planned);
    let value: unknown;
    if (field?.transforms !== undefined && !this.isRebuilt) {
      value = this.transformed(into, field, sent, isText);
    } else if (field !== undefined && !isLeftEmpty(field, field.shape, sent, isText)) {
      value = this.value(field.shape, sent, isText);
    }
    this.issues.path.pop();
    return value;
  }

  /** Runs the transforms of the exposed fields for which nothing was sent. */
  compute(into: Filling, renamed: Data): void {
    for (const name of into.plan.computed ?? []) {
      if (renamed[name] !== undefined) continue;
      put(into, name, this.field(into, into.plan.fields.get(name)!, name, undefined, false));
    }
  }

  /** Converts the fields of a message whose whole schema is behind a function. */
  convertBehind(into: Filling, isText: (key: string) => boolean): void {
    convertFieldsBehind(into, (shape, result) =>
      this.aside((binder) => binder.object(shape, result, isText)),
    );
  }

  /** Binds with no say in the issues. Keys that no plan knows are kept, for the schema to judge. */
  private aside(bind: (binder: Binder) => unknown): unknown {
    const binder = new Binder(this.options, false);
    binder.lent = [];
    const value = bind(binder);
    return binder.issues.count === 0 ? value : undefined;
  }

  private preprocessed(shape: Shape, value: unknown, isText: boolean): unknown {
    const sent = this.asSent(shape, value, isText);
    if (shape.preprocess === undefined || sent === undefined || shape.listed?.includes(sent))
      return sent;
    return convertedBehind(shape.preprocess, sent, (inner, result) =>
      this.aside((binder) => binder.value(inner, result, isText)),
    );
  }

  private restField({ plan: { rest, unruled }, target }: Filling, key: string): Field | undefined {
    const isTaken = rest !== undefined && !unruled?.has(key) && this.isFreeKey(target, key);
    return isTaken ? { shape: rest, required: false } : undefined;
  }

  /** A key that nobody declared may not lead to a prototype, nor hide a member of the class. */
  private isFreeKey(target: Data, key: string): boolean {
    if (key === '__proto__' || key === 'constructor' || key === 'prototype') return false;
    if (flawOf(key, this.options.allowNul) !== undefined) return false;
    return isPlainObject(target) || !(key in (Object.getPrototypeOf(target) as object));
  }

  private choose({ owner, target }: Filling, field: Field): Field | undefined {
    try {
      return field.choose?.(owner, target);
    } catch {
      return this.issues.mustBe('of a kind that the other fields allow');
    }
  }

  private transformed({ owner }: Filling, field: Field, sent: unknown, isText: boolean): unknown {
    const { shape, transformsTake: taken } = field;
    const { count } = this.issues;
    // The limits hold before the user's code sees a value. It sees text as it was sent, since
    // a transform such as `value === 'true'` would misread a value that was converted already.
    let value = this.asSent(taken ?? shape, sent, isText);
    const lent: LentKey[] = [];
    let isRebuilt = false;
    if (taken?.casts) {
      if (isLeftEmpty(field, taken, value, isText)) return undefined;
      value = castValue(value, taken.type) ?? value;
    } else if (taken?.isBytes && typeof value === 'string') {
      value = Buffer.from(value);
    } else if (taken && (taken.type === 'array' ? Array.isArray : isPlainObject)(value)) {
      const outer = this.lent;
      this.lent = lent;
      value = this.value(taken, value, isText);
      this.lent = outer;
      isRebuilt = true;
    }
    if (this.issues.count > count || (value === undefined && sent !== undefined)) return undefined;
    try {
      value = runTransforms(field, value, owner);
    } catch (error) {
      const reason = refusalIn(error);
      if (reason !== undefined) return this.issues.refuse(reason);
      if (sent === undefined) return undefined;
      return this.issues.mustBe(shape.type === 'unknown' ? 'of another type' : expectedOf(shape));
    }
    if (isLeftEmpty(field, shape, value, isText)) return undefined;
    for (const { path } of takeBack(lent, value)) {
      if (!this.ignoresUnknown) this.issues.unknownKey(path);
    }
    if (value === undefined && sent !== undefined) {
      return isLeftEmpty(field, shape, sent, isText) ? undefined : CLEARED;
    }
    if (field.isNested) dropUndeclared(value, sent);
    const { isTransformed } = this;
    [this.isTransformed, this.isRebuilt] = [true, isRebuilt];
    value = this.value(shape, value, isText);
    [this.isTransformed, this.isRebuilt] = [isTransformed, false];
    return value;
  }

  /** Applies the limits, and converts nothing. */
  private asSent(shape: Shape, value: unknown, isText: boolean): unknown {
    if (!isText) return this.value(ANYTHING, value, false);
    if (typeof value === 'string') return this.value(ANYTHING, restorePlus(value, shape), true);
    if (!isPlainObject(value)) return this.value(ANYTHING, value, true);
    const list = asList(shape, value);
    return list ? this.array(ANYTHING, list, true) : this.object(ANYTHING, value, true);
  }

  value(shape: Shape, value: unknown, isText: boolean): unknown {
    if (shape.asSent) return this.preprocessed(shape, value, isText);
    if (shape.orItem) {
      const one = shape.item!;
      return this.value(Array.isArray(value) ? { ...ANYTHING, item: one } : one, value, isText);
    }
    if (typeof value === 'string') return bindString(this, shape, value, isText);
    if (value === null || value === undefined) return value;
    if (shape.collection === 'map') return this.map(shape, value, isText);
    if (Array.isArray(value)) return this.array(shape, value, isText);
    const isPlain = isPlainObject(value);
    const list = isPlain && isText && !this.isTransformed ? asList(shape, value) : undefined;
    if (list !== undefined) return this.array(shape, list, true);
    if (shape.collection && types.isSet(value)) return this.array(shape, [...value], isText);
    if (shape.type === 'array' && !shape.checked) return this.issues.mustBe(EXPECTED.array);
    if (shape.casts && (isPlain || typeof value !== 'object')) {
      return castValue(value, shape.type) ?? this.issues.mustBe(expectedOf(shape));
    }
    if (isPlain) return this.object(shape, value, isText);
    return Number.isSafeInteger(value) && wantsBigInt(shape) ? BigInt(value as number) : value;
  }

  array(shape: Shape, items: readonly unknown[], isText: boolean): unknown {
    const { issues } = this;
    if (shape.type !== 'array' && shape.type !== 'unknown' && !shape.lenient) {
      if (isText) return issues.mustBe('given once');
      // class-validator would take a list of objects, even an empty one, for one object.
      if (shape.object !== undefined && !shape.checked) return issues.mustBe(EXPECTED.object);
    }
    const limit = this.options.maxArrayLength ?? MAX_ARRAY_LENGTH;
    if (items.length > limit) return issues.mustBe(`an array of at most ${limit} items`);
    issues.checkDepth();
    const { tuple, item = shape.casts ? shape : ANYTHING } = shape;
    const bound: unknown[] = [];
    for (let index = 0; index < items.length; index++) {
      issues.path.push(index);
      bound.push(this.value(tuple?.[index] ?? item, items[index], isText));
      issues.path.pop();
    }
    return shape.collection === 'set' ? new Set(bound) : bound;
  }

  private map({ item = ANYTHING }: Shape, source: unknown, isText: boolean): unknown {
    if (isPlainObject(source)) {
      const record = this.fill({ ...FREE_FORM, rest: item }, source, isText);
      return new Map(Object.entries(record));
    }
    if (!types.isMap(source)) return this.issues.mustBe(EXPECTED.object);
    this.issues.checkDepth();
    const bound = new Map<unknown, unknown>();
    for (const [key, value] of source) {
      this.issues.path.push(String(key));
      bound.set(key, this.value(item, value, isText));
      this.issues.path.pop();
    }
    return bound;
  }

  private object(shape: Shape, source: Data, isText: TextFlag): Data | undefined {
    const plan = shape.object?.(source) ?? FREE_FORM;
    if (plan.expected !== undefined) return this.issues.mustBe(plan.expected);
    return this.fill(plan, source, isText);
  }

  private fill(whole: ObjectShape, source: Data, isText: TextFlag): Data {
    this.issues.checkDepth();
    const renamed = byProperty(whole, source);
    const plan = whole.narrow?.(renamed) ?? whole;
    const into = startFilling(plan, renamed);
    for (const key of Object.keys(renamed)) {
      this.take(into, key, renamed[key], typeof isText === 'boolean' ? isText : isText(key));
    }
    if (plan.computed !== undefined) this.compute(into, renamed);
    return into.target;
  }
}

function wantsBigInt({ type, alternatives }: Shape): boolean {
  return type === 'bigint' || alternatives?.find((one) => one !== 'boolean') === 'bigint';
}
