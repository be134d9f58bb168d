import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { isUnsentDefault } from '../binding/unsent-defaults.js';
import { OPEN_SLOT, type PayloadClasses, type Slot } from './payload-classes.js';
import { PayloadTooLargeError, UnstorablePayloadError } from './payload-errors.js';
import {
  CLASS_TAG,
  escapeKey,
  isReservedField,
  isSafeText,
  MAX_DEPTH,
  type JsonObject,
  type JsonValue,
} from './payload-format.js';

/** Encodes one value. */
export class PayloadEncoder {
  private subject = 'The value';
  private readonly path: (string | number)[] = [];
  private readonly ancestors: object[] = [];
  /** Never more than the final size: it stops a huge value before all of it has been walked. */
  private spent = 0;

  constructor(
    private readonly classes: PayloadClasses,
    private readonly maxBytes: number,
    private readonly sentOnly: boolean,
  ) {}

  run(value: unknown, type?: Type): JsonValue {
    if (type?.name) this.subject = type.name;
    const json = this.value(value, { declared: type, named: [] });
    this.spent = 0;
    this.spend(Buffer.byteLength(JSON.stringify(json)));
    return json;
  }

  private value(value: unknown, slot: Slot): JsonValue {
    this.spend(1);
    switch (typeof value) {
      case 'string':
        this.spend(value.length);
        return isSafeText(value) ? value : { $text: JSON.stringify(value) };
      case 'number':
        if (Object.is(value, -0)) return { $number: '-0' };
        return Number.isFinite(value) ? value : { $number: String(value) };
      case 'boolean':
        return value;
      case 'undefined':
        return { $undefined: true };
      case 'bigint':
        return { $bigint: value.toString() };
      case 'object':
        return value === null ? null : (this.leaf(value) ?? this.nested(value, slot));
      default:
        return this.refuse(`it is a ${typeof value}. Pass data only.`);
    }
  }

  private leaf(value: object): JsonValue | undefined {
    if (types.isDate(value)) {
      return { $date: Number.isNaN(value.getTime()) ? null : value.toISOString() };
    }
    if (Buffer.isBuffer(value)) return { $buffer: this.base64(value) };
    if (types.isUint8Array(value)) return { $bytes: this.base64(value) };
    if (types.isArrayBuffer(value)) return { $arrayBuffer: this.base64(new Uint8Array(value)) };
    return undefined;
  }

  private nested(value: object, slot: Slot): JsonValue {
    if (this.ancestors.includes(value)) {
      this.refuse('it is a circular reference. Pass an id in its place.');
    }
    if (this.ancestors.length >= MAX_DEPTH) {
      this.refuse(`it is nested more than ${MAX_DEPTH} levels deep. Flatten the data.`);
    }
    this.ancestors.push(value);
    const json = isPlainObject(value)
      ? this.fields({}, value, () => (slot.named.length ? { named: slot.named } : OPEN_SLOT))
      : (this.collection(value, slot) ?? this.instance(value, slot));
    this.ancestors.pop();
    return json;
  }

  private collection(value: object, slot: Slot): JsonValue | undefined {
    // A subclass of a collection would come back as the collection, so it is not taken for one.
    if (!isPlainObject(Object.getPrototypeOf(value))) return undefined;
    const each = (item: unknown, index: number): JsonValue => this.child(index, item, slot);
    if (Array.isArray(value)) {
      if (value.length > this.maxBytes) this.spend(value.length);
      return Array.from(value, each);
    }
    if (types.isSet(value)) return { $set: Array.from(value, each) };
    if (types.isMap(value)) {
      return { $map: Array.from(value, ([key, item], at) => [each(key, at), each(item, at)]) };
    }
    return undefined;
  }

  private instance(value: object, slot: Slot): JsonValue {
    const prototype = Object.getPrototypeOf(value) as { constructor?: Type };
    const type = prototype.constructor;
    if (typeof type !== 'function' || type.prototype !== prototype) {
      return this.refuse('it inherits from an object that is not a class. Pass plain data.');
    }
    const { native, hasPrivateMembers } = this.classes.factsOf(type);
    if (native || hasPrivateMembers || Symbol.toStringTag in value) {
      this.refuse(`${type.name} keeps state outside its public fields. Pass plain data.`);
    }
    const name = type === slot.declared || this.classes.nameOf(type, slot);
    if (name === undefined) {
      this.refuse(
        `the class ${type.name} is not registered, or shares its name with one that is. ` +
          `List it, as in @MessageName(name, { classes: [${type.name}] }), ` +
          `or put @Type(() => ${type.name}) on the property.`,
      );
    }
    return this.fields({ [CLASS_TAG]: name }, value, (key) => {
      if (isReservedField(key)) this.refuse(`it has a field named "${key}". Rename the field.`);
      return this.classes.slotOf(type, key);
    });
  }

  private fields(json: JsonObject, value: object, slotOf: (key: string) => Slot): JsonObject {
    for (const key of Object.keys(value)) {
      if (this.sentOnly && isUnsentDefault(value, key)) continue;
      this.spend(key.length);
      json[escapeKey(key)] = this.child(key, Reflect.get(value, key), slotOf(key));
    }
    return json;
  }

  private child(key: string | number, value: unknown, slot: Slot): JsonValue {
    this.path.push(key);
    const json = this.value(value, slot);
    this.path.pop();
    return json;
  }

  private base64(bytes: Uint8Array): string {
    this.spend(bytes.byteLength);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('base64');
  }

  private spend(bytes: number): void {
    this.spent += bytes;
    if (this.spent > this.maxBytes) throw new PayloadTooLargeError(this.subject, this.maxBytes);
  }

  private refuse(problem: string): never {
    const steps = this.path.map((key) =>
      typeof key === 'string' && /^[\w$]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`,
    );
    throw new UnstorablePayloadError(this.subject + steps.join(''), problem);
  }
}
