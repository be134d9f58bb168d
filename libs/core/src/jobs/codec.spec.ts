import 'reflect-metadata';
import { Type } from 'class-transformer';
import { IsDefined } from 'class-validator';
import fc from 'fast-check';
import { PayloadCodec } from './codec.js';

const decorated = () => () => undefined;

class Money {
  constructor(
    readonly amount: bigint,
    readonly currency: string,
  ) {
    if (!currency) throw new Error('the constructor ran with no arguments');
  }
}

class Line {
  @IsDefined() price: Money;
  note?: string;
  quantity = 1;
}

class Order {
  @Type(() => Line) lines: Line[];
}

@decorated()
class Refund {
  constructor(readonly total: Money) {}
}

const line = () => Object.assign(new Line(), { price: new Money(5n, 'EUR') });
const stored = (json) => JSON.parse(JSON.stringify(json));

function errorOf(run) {
  try {
    run();
  } catch (error) {
    return error;
  }
}

function roundTrip(value, type?, options?) {
  const json = new PayloadCodec(options).encode(value, type);
  return new PayloadCodec(options).decode(stored(json), type) as any;
}

describe('PayloadCodec', () => {
  it('gives back any supported value, through JSON that jsonb accepts', () => {
    const text = fc.oneof(
      fc.string({ unit: fc.integer({ min: 0, max: 0xffff }).map((n) => String.fromCharCode(n)) }),
      fc.constantFrom('\0', '\ud800', '😀', '$class', '$date', '$"x"', '__proto__', 'toJSON'),
    );
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(
          text,
          fc.double(),
          fc.bigInt(),
          fc.boolean(),
          fc.constantFrom(null, undefined, -0),
        ),
        fc.date({ noInvalidDate: true }),
        fc.uint8Array(),
        fc.uint8Array().map((bytes) => Buffer.from(bytes)),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.array(tie('value'), { maxLength: 4 }).map((items) => new Set(items)),
        fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((e) => new Map(e)),
        fc.array(fc.tuple(text, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
        tie('value').map((amount) => new Money(amount as bigint, 'EUR')),
      ),
    }));
    const codec = new PayloadCodec({ classes: [Money] });
    fc.assert(
      fc.property(value, (original) => {
        const json = JSON.stringify(codec.encode(original), (key, item) => {
          const both = key + (typeof item === 'string' ? ` ${item}` : '');
          expect(both.includes('\0') || !(both as any).isWellFormed()).toBe(false);
          return item;
        });
        expect(codec.decode(JSON.parse(json))).toStrictEqual(original);
      }),
      { seed: 5, numRuns: 400 },
    );
  });

  it('keeps an ArrayBuffer and an invalid date', () => {
    const [buffer, date] = roundTrip([new Uint8Array([1, 2]).buffer, new Date(NaN)]);
    expect([...new Uint8Array(buffer)]).toEqual([1, 2]);
    expect(date.getTime()).toBeNaN();
  });

  it('tells an undefined field from an absent one', () => {
    const absent = line();
    delete absent.note;
    expect('note' in roundTrip(absent, Line)).toBe(false);
    expect('note' in roundTrip(Object.assign(line(), { note: undefined }), Line)).toBe(true);
  });

  it('finds nested classes from @Type, property types and constructor types', () => {
    const order = Object.assign(new Order(), { lines: [line()] });
    expect(roundTrip(order, Order)).toStrictEqual(order);
    const refund = new Refund(new Money(1n, 'EUR'));
    expect(roundTrip(refund, Refund)).toStrictEqual(refund);
  });

  it('follows the discriminator of @Type', () => {
    class Pet {}
    class Cat extends Pet {}
    class Home {
      @Type(() => Pet, {
        discriminator: { property: 'kind', subTypes: [{ name: 'cat', value: Cat }] },
      })
      pet: Pet = new Cat();
    }
    expect(roundTrip(new Home(), Home).pet).toBeInstanceOf(Cat);
  });

  it('stores no class name for declared properties, and the given name for listed classes', () => {
    const order = Object.assign(new Order(), { lines: [line()] });
    expect(JSON.stringify(new PayloadCodec().encode(order, Order))).not.toMatch(/Line|Money/);

    class t {}
    const json = new PayloadCodec({ classes: { money: Money } }).encode(new Money(1n, 'EUR'));
    expect(new PayloadCodec({ classes: { money: t } }).decode(json)).toBeInstanceOf(t);
  });

  it('gives a field that the stored data lacks its default', () => {
    expect(new PayloadCodec().decode({ $class: true }, Line)).toEqual({ quantity: 1 });
  });

  it('learns classes for itself alone', () => {
    const codec = new PayloadCodec({ learn: true });
    const json = codec.encode([new Money(1n, 'EUR')]);
    expect(codec.decode(json)).toStrictEqual([new Money(1n, 'EUR')]);
    expect(() => new PayloadCodec({ learn: true }).decode(json)).toThrow(/"Money"/);
    const namesake = new { Money: class {} }.Money();
    expect(() => codec.encode(namesake)).toThrow(/shares its name/);
  });

  it('builds the declared classes from what an upcast function returns', () => {
    const old = { $class: true, item: { $class: 'Gone', cents: { $bigint: '5' } } };
    const order = new PayloadCodec().decodeOlder(old, Order, ({ item }: any) => ({
      lines: [{ note: undefined, price: { amount: item.cents, currency: 'EUR' } }],
    }));
    expect(order).toStrictEqual(Object.assign(new Order(), { lines: [line()] }));
  });

  const circular: any = {};
  circular.self = circular;
  const nest = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], new Date(0));
  class Secret {
    #value = 1;
    read() {
      return this.#value;
    }
  }

  it.each([
    ['a function', { a: [() => 1] }, /The value\.a\[0\] cannot be stored: it is a function/],
    ['a symbol', Symbol('x'), /symbol/],
    ['a cycle', circular, /\.self .*circular/],
    ['deep nesting', nest(65), /more than 64 levels/],
    ['a promise', Promise.resolve(), /Promise keeps state/],
    ['an error', new Error('x'), /Error keeps state/],
    ['a regular expression', /x/, /RegExp keeps state/],
    ['a URL', new URL('http://localhost'), /URL keeps state/],
    ['a subclass of Map', new (class Index extends Map {})(), /Index keeps state/],
    ['private fields', new Secret(), /Secret keeps state/],
  ])('refuses %s', (_, value, message) => {
    expect(errorOf(() => new PayloadCodec({ learn: true }).encode(value))).toMatchObject({
      code: 'UNSTORABLE_PAYLOAD',
      message: expect.stringMatching(message),
    });
  });

  it('takes nesting up to the limit', () => {
    expect(roundTrip(nest(64))).toEqual(nest(64));
  });

  it('refuses a class that is not registered, and says how to register it', () => {
    expect(() => roundTrip([new Money(1n, 'EUR')])).toThrow('{ classes: [Money] }');
    expect(() => new PayloadCodec({ classes: [undefined] })).toThrow(/circular import/);
  });

  it('refuses a value one byte past the limit, and a huge one without walking it', () => {
    const codec = new PayloadCodec({ maxBytes: 12 });
    expect(codec.encode('é'.repeat(5))).toBe('ééééé');
    expect(errorOf(() => codec.encode('é'.repeat(5) + 'x'))).toMatchObject({
      name: 'PayloadTooLargeError',
      status: 413,
      message: expect.stringContaining('limit of 12 bytes'),
      response: {
        statusCode: 413,
        error: 'Payload Too Large',
        code: 'PAYLOAD_TOO_LARGE',
        message: 'Payload Too Large',
      },
    });

    const doubling = Array.from({ length: 60 }).reduce((inner) => [inner, inner], 0);
    expect(errorOf(() => roundTrip(doubling))).toMatchObject({ code: 'PAYLOAD_TOO_LARGE' });
    expect(() => roundTrip(Object.assign([], { length: 2 ** 31 }))).toThrow(/262144 bytes/);
  });

  it.each([
    '{"$class":"Function"}',
    '{"$class":"constructor"}',
    '{"$class":"__proto__"}',
    '{"$class":true,"note":{"$class":true}}',
    '{"$class":true,"constructor":{"prototype":{"polluted":1}}}',
    '{"$class":true,"__proto__":{"polluted":1}}',
    '{"$future":1}',
    '{"$bigint":"1e3"}',
    '{"$map":[1]}',
    '{"$text":"{}"}',
    '['.repeat(100) + ']'.repeat(100),
  ])('refuses to decode %s', (text) => {
    expect(errorOf(() => new PayloadCodec().decode(JSON.parse(text), Line))).toMatchObject({
      code: 'UNREADABLE_PAYLOAD',
    });
  });

  it('changes no prototype', () => {
    const text = '{"__proto__":{"polluted":1},"constructor":{"prototype":{"polluted":1}}}';
    const value: any = new PayloadCodec().decode(JSON.parse(text));
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(Object.keys(value)).toEqual(['__proto__', 'constructor']);
    expect([value.polluted, ({} as any).polluted]).toEqual([undefined, undefined]);
  });
});
