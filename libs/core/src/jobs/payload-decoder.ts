import { types } from 'node:util';
import type { Type } from '@nestjs/common';
import { isPlainObject } from '../binding/class-layout.js';
import { defineFields, type PayloadClasses, type Slot } from './payload-classes.js';
import { UnreadablePayloadError } from './payload-errors.js';
import { CLASS_TAG, isReservedField, MAX_DEPTH } from './payload-format.js';

type Fields = [string, unknown][];

const INSTANT = /^((?:[+-]\d\d)?\d{4}-\d\d-\d\d)T[\d:.]{5,18}(?:Z|[+-]\d\d:\d\d)$/;
const NUMBERS = new Set(['-0', 'NaN', 'Infinity', '-Infinity']);

/** Decodes one value. It trusts nothing in the JSON. */
export class PayloadDecoder {
  /** An older payload may name classes that have gone since. Those are read as plain objects. */
  private lenient = false;

  constructor(private readonly classes: PayloadClasses) {}

  run(json: unknown, type?: Type): unknown {
    return this.value(json, { declared: type, named: [] }, 0);
  }

  runOlder(
    json: unknown,
    type: Type,
    upcast: (fields: Record<string, unknown>) => unknown,
  ): unknown {
    if (!isPlainObject(json)) return unreadable('it is not an object');
    this.lenient = true;
    const { named } = this.classes.factsOf(type).parameters;
    const fields = this.fields(json, () => ({ named }), 0);
    const current = upcast(defineFields({}, fields));
    if (typeof current !== 'object' || current === null) {
      return unreadable(`the upcast function of ${type.name} did not return an object`);
    }
    return this.adopt(current, type, 0);
  }

  private value(json: unknown, slot: Slot, depth: number): unknown {
    if (typeof json !== 'object' || json === null) return json;
    if (depth > MAX_DEPTH) return unreadable(`it is nested more than ${MAX_DEPTH} levels deep`);
    if (Array.isArray(json)) return this.list(json, slot, depth);
    const record = json as Record<string, unknown>;
    if (Object.hasOwn(record, CLASS_TAG)) return this.instance(record, slot, depth);
    const keys = Object.keys(record);
    const [tag] = keys;
    if (keys.length === 1 && tag?.startsWith('$') && !tag.startsWith('$"')) {
      return this.tagged(tag, record[tag], slot, depth);
    }
    return this.plain(record, slot, depth);
  }

  private list(json: unknown, slot: Slot, depth: number): unknown[] {
    if (!Array.isArray(json)) return unreadable('a collection is not a list');
    return json.map((item) => this.value(item, slot, depth + 1));
  }

  private entry(json: unknown, slot: Slot, depth: number): [unknown, unknown] {
    const pair = this.list(json, slot, depth);
    return pair.length === 2 ? [pair[0], pair[1]] : unreadable('an entry of a map is not a pair');
  }

  private tagged(tag: string, body: unknown, slot: Slot, depth: number): unknown {
    if (tag === '$undefined') return undefined;
    if (tag === '$set') return new Set(this.list(body, slot, depth));
    if (tag === '$map' && Array.isArray(body)) {
      return new Map(body.map((entry) => this.entry(entry, slot, depth)));
    }
    if (tag === '$date' && body === null) return new Date(NaN);
    if (typeof body === 'string') {
      if (tag === '$date' && isInstant(body)) return new Date(body);
      if (tag === '$text') return unquote(body);
      if (tag === '$number' && NUMBERS.has(body)) return Number(body);
      if (tag === '$bigint' && /^-?\d+$/.test(body)) return BigInt(body);
      if (tag === '$buffer') return bytesOf(body);
      if (tag === '$bytes') return new Uint8Array(bytesOf(body));
      if (tag === '$arrayBuffer') return new Uint8Array(bytesOf(body)).buffer;
    }
    return unreadable(`the tag ${quote(tag)} is unknown or malformed`);
  }

  private plain(json: Record<string, unknown>, { named }: Slot, depth: number): object {
    const fields = this.fields(json, () => ({ named }), depth);
    return defineFields({}, fields);
  }

  private instance(json: Record<string, unknown>, slot: Slot, depth: number): object {
    const name = json[CLASS_TAG];
    if (name !== true && typeof name !== 'string')
      unreadable(`the tag ${quote(CLASS_TAG)} is malformed`);
    const type = typeof name === 'string' ? this.classes.typeOf(name, slot) : slot.declared;
    if (!type) {
      if (this.lenient) return this.plain(json, slot, depth);
      return unreadable(
        typeof name === 'string'
          ? `it holds the class ${quote(name)}, which is not registered. List it in the classes option`
          : 'it holds an instance where the code no longer declares a class. Add an upcast function',
      );
    }
    const slotOf = (key: string): Slot => this.classes.slotOf(type, key);
    return this.build(type, this.fields(json, slotOf, depth));
  }

  private fields(json: object, slotOf: (key: string) => Slot, depth: number): Fields {
    const fields: Fields = [];
    for (const [stored, item] of Object.entries(json)) {
      if (stored === CLASS_TAG) continue;
      const key = stored.startsWith('$') ? unquote(stored.slice(1)) : stored;
      fields.push([key, this.value(item, slotOf(key), depth + 1)]);
    }
    return fields;
  }

  private build(type: Type, fields: Fields): object {
    if (fields.some(([key]) => isReservedField(key))) {
      unreadable(`an instance of ${type.name} has a field that would hide its class`);
    }
    return this.classes.build(type, fields);
  }

  /** Turns the plain objects that an upcast function returns into the classes that are declared. */
  private adopt(value: unknown, type: Type | undefined, depth: number): unknown {
    if (!type || depth > MAX_DEPTH) return value;
    const each = (item: unknown): unknown => this.adopt(item, type, depth + 1);
    if (Array.isArray(value)) return value.map(each);
    if (types.isSet(value)) return new Set(Array.from(value, each));
    if (types.isMap(value)) return new Map(Array.from(value, ([key, item]) => [key, each(item)]));
    if (!isPlainObject(value)) return value;
    const fields = Object.entries(value).map(([key, item]): [string, unknown] => {
      const { declared } = this.classes.slotOf(type, key);
      return [key, this.adopt(item, declared, depth + 1)];
    });
    return this.build(type, fields);
  }
}

/** `Date` reads nearly any text, some of it in the server's zone, and 30 February as a day in March. */
function isInstant(text: string): boolean {
  const day = INSTANT.exec(text)?.[1];
  if (day === undefined || Number.isNaN(Date.parse(text))) return false;
  return new Date(day).toJSON()?.startsWith(day) ?? false;
}

/** `Buffer` skips what is not base64, and stops at the first `=`. */
function bytesOf(base64: string): Buffer {
  const bytes = Buffer.from(base64, 'base64');
  return bytes.toString('base64') === base64 ? bytes : unreadable(`${quote(base64)} is not base64`);
}

function unquote(quoted: string): string {
  try {
    const text: unknown = JSON.parse(quoted);
    if (typeof text === 'string') return text;
  } catch {
    // Reported below, like any other text that is not a quoted string.
  }
  return unreadable(`${quote(quoted)} is not a quoted string`);
}

function quote(text: string): string {
  return JSON.stringify(text.slice(0, 100));
}

function unreadable(problem: string): never {
  throw new UnreadablePayloadError(`The stored payload cannot be read: ${problem}.`);
}
