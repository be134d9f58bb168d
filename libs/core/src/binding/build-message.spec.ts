import 'reflect-metadata';
import { transformSync } from '@swc/core';
import { Transform, Type } from 'class-transformer';
import {
  Allow,
  IsBoolean,
  IsEnum,
  IsIn,
  IsInt,
  IsOptional,
  IsString,
  Matches,
  ValidateNested,
} from 'class-validator';
import * as v from 'valibot';
import { z } from 'zod';
import { MessageName } from '../declarations/message-name.js';
import { buildMessage } from './build-message.js';
import { messageFields } from './message-fields.js';

function errorsOf(...args) {
  try {
    buildMessage(...args);
  } catch (error) {
    return error.errors;
  }
  return undefined;
}

const namesOf = (type) => messageFields(type).map(({ name }) => name);
const typesOf = (type) => Object.fromEntries(messageFields(type).map((f) => [f.name, f.type]));

describe('the constructor', () => {
  it('runs when it needs no argument, so defaults and private fields exist', () => {
    class Page {
      #secret = 'kept';
      limit = 20;
      tags = [];
      reveal() {
        return this.#secret;
      }
    }
    const page = buildMessage(Page, { limit: undefined });
    expect([page.limit, page.reveal()]).toEqual([20, 'kept']);
    expect(page.tags).not.toBe(buildMessage(Page, {}).tags);
  });

  it('never runs when it needs one, even by inheritance', () => {
    let calls = 0;
    class Parent {
      constructor(readonly id: string) {
        calls++;
      }
    }
    class Child extends Parent {
      note?: string;
    }
    expect(buildMessage(Child, { id: 'a', note: 'b' })).toEqual({ id: 'a', note: 'b' });
    expect(calls).toBe(0);

    class Fixed extends Parent {
      constructor() {
        super('fixed');
      }
    }
    expect(buildMessage(Fixed, {}).id).toBe('fixed');
  });

  it('is left out when a rest parameter hides that it needs one', () => {
    class Hidden {
      id: string;
      constructor(...args) {
        this.id = args[0].id;
      }
    }
    expect(buildMessage(Hidden, { id: 'a' })).toEqual({ id: 'a' });
  });
});

describe('declared fields', () => {
  const SOURCE = `export default class Tricky {
    static table = { a: 1 };
    #hidden = 1;
    brace = /[}'"]/.test('}') ? \`\${{ a: '}' }.a} this.no = 1\` : 4 / 2; // this.never = 1
    'quoted-name' = 1;
    constructor(readonly id: string, { size }: any, readonly tags = ['a', 'b']) { this.size = size; }
    size: number;
    get double() { return this.size * 2; }
    method() { this.cache = 1; }
    last = () => {};
  }`;

  it.each([
    ['es2023', true, false],
    ['es2023', false, false],
    ['es2023', true, true],
    ['es2020', true, false],
    ['es2020', true, true],
  ])('are seen for %s, useDefineForClassFields %s, minified %s', async (target, define, minify) => {
    const { code } = transformSync(SOURCE, {
      minify,
      jsc: {
        target,
        parser: { syntax: 'typescript' },
        transform: { useDefineForClassFields: define },
        ...(minify && { minify: { mangle: true, compress: true } }),
      },
    });
    const { default: Tricky } = await import(`data:text/javascript;base64,${btoa(code)}`);
    expect(namesOf(Tricky).sort()).toEqual(['brace', 'id', 'last', 'quoted-name', 'size', 'tags']);
  });

  it('take their type from a constructor parameter or a default', () => {
    @MessageName('pages.get')
    class GetPage {
      constructor(
        readonly number: number,
        readonly since: Date,
      ) {}
    }
    class Paging {
      limit = 20;
    }
    expect(messageFields(GetPage)).toMatchObject([
      { name: 'number', type: 'number', required: true },
      { name: 'since', type: 'date', required: true },
    ]);
    expect(buildMessage(GetPage, { since: '2026-03-01' }).since).toEqual(new Date('2026-03-01'));
    expect(errorsOf(GetPage, { since: 'soon' })).toHaveProperty('since');
    expect(buildMessage(Paging, { limit: '5' }, { text: true }).limit).toBe(5);
    expect(errorsOf(Paging, { limti: 5 })).toHaveProperty('limti');
  });

  it('are only those with a rule once there are rules, except in the path', () => {
    class Update {
      id: string;
      isAdmin = false;
      @IsString() name: string;
      @Allow() note: unknown;
    }
    expect(namesOf(Update)).toEqual(['name', 'note']);
    expect(Object.keys(errorsOf(Update, { id: 'a', isAdmin: true }))).toEqual(['id', 'isAdmin']);
    const options = { path: { id: '7', team: 'x' }, query: { isAdmin: 'true' } };
    expect(buildMessage(Update, { id: 7 }, options)).toEqual({ id: '7', isAdmin: false });
  });

  it('are any key that hides no member, when a class shows none', () => {
    class Erased {
      describe() {}
    }
    expect(buildMessage(Erased, { name: 'a' })).toEqual({ name: 'a' });
    expect(Object.keys(errorsOf(Erased, { describe: 1, toString: 1 }))).toHaveLength(2);
    class Closed {
      static schema = z.object({});
    }
    expect(errorsOf(Closed, { name: 'a' })).toHaveProperty('name');
  });

  it('do not include a field with no rule, even beside a loose schema', () => {
    class Loose {
      static schema = z.looseObject({ name: z.string() });
      isAdmin = false;
    }
    expect(buildMessage(Loose, { other: 1 })).toEqual({ isAdmin: false, other: 1 });
    expect(errorsOf(Loose, { isAdmin: true })).toHaveProperty('isAdmin');
  });

  it('come from a schema that cannot describe itself', () => {
    class Rate {
      static schema = v.object({ stars: v.number(), note: v.optional(v.string()) });
      stars = 3;
    }
    expect(typesOf(Rate)).toEqual({ stars: 'number', note: 'string' });
    expect(errorsOf(Rate, { strs: 1 })).toHaveProperty('strs');
  });

  it('come from unions, records and recursive schemas', () => {
    const node = z.object({
      at: z.date().nullable(),
      get children() {
        return z.array(node);
      },
    });
    class Event {
      static schema = z.discriminatedUnion('kind', [
        z.object({ kind: z.literal('tree'), root: node }),
        z.object({ kind: z.literal('sums'), sums: z.record(z.string(), z.bigint()) }),
      ]);
    }
    const root = { at: null, children: [{ at: '2026-03-01', children: [] }] };
    expect(buildMessage(Event, { root }).root.children[0].at).toEqual(new Date('2026-03-01'));
    expect(buildMessage(Event, { sums: { a: '9007199254740993', b: 2 } }).sums).toEqual({
      a: 9007199254740993n,
      b: 2n,
    });
    expect(messageFields(Event).map(({ required }) => required)).toEqual([true, false, false]);
    expect(JSON.stringify(messageFields(Event))).not.toMatch(/\$ref|x-runtime/);
  });

  it('carry their rules as a schema', () => {
    enum Level {
      Low,
      High,
    }
    class Filter {
      @IsEnum(Level) level: Level;
      @IsOptional() @Matches(/^a+$/, { each: true }) codes?: string[];
    }
    expect(messageFields(Filter)).toEqual([
      { name: 'level', type: 'number', required: true, schema: { type: 'number', enum: [0, 1] } },
      {
        name: 'codes',
        type: 'array',
        itemType: 'string',
        required: false,
        schema: { type: 'array', items: { type: 'string', pattern: '^a+$' }, nullable: true },
      },
    ]);
  });
});

describe('text for a union', () => {
  class ByZod {
    static schema = z.object({
      limit: z.union([z.number(), z.boolean(), z.literal(['all', '007'])]).nullable(),
      id: z.union([z.number(), z.string()]),
    });
  }
  class ByValibot {
    static schema = v.object({
      limit: v.union([v.number(), v.boolean(), v.picklist(['all', '007'])]),
      id: v.union([v.number(), v.string()]),
    });
  }
  class ByRules {
    @IsIn([5, false, 'all', '007']) limit: number | boolean | string;
    @Allow() id: number | string;
  }

  describe.each([ByZod, ByValibot, ByRules])('%p', (type) => {
    it.each([
      ['5', 5],
      ['false', false],
      ['all', 'all'],
      ['007', '007'],
      ['many', 'many'],
    ])('reads %p as %p', (limit, value) => {
      expect(buildMessage(type, { limit }, { text: true }).limit).toBe(value);
    });

    it('stays text where any string will do, and in JSON', () => {
      expect(buildMessage(type, { id: '5' }, { text: true }).id).toBe('5');
      expect(buildMessage(type, { limit: '5' }).limit).toBe('5');
    });
  });
});

describe('values', () => {
  class Card {
    @IsString() number: string;
  }
  class Cash {
    @IsInt() amount: number;
  }
  const subTypes = [
    { name: 'card', value: Card },
    { name: 'cash', value: Cash },
  ];
  class Order {
    @ValidateNested() card: Card;
    @ValidateNested({ each: true }) @Type(() => Cash) tips: Cash[];
    @ValidateNested()
    @Type(() => Object, { discriminator: { property: 'kind', subTypes } })
    payment: Card | Cash;
    @Transform(({ value }) => value.trim()) @IsString() name: string;
    @Transform(({ value }) => value === 'true') @IsBoolean() gift: boolean;
    @Transform(({ value }) => value.split(',')) @IsInt({ each: true }) ids: number[];
    @Allow() meta: unknown;
  }

  it('become instances of nested classes', () => {
    const data = { card: {}, tips: [{ amount: 1 }], payment: { kind: 'cash', amount: 2 } };
    const { card, tips, payment } = buildMessage(Order, data);
    expect([card, tips[0], payment].map((o) => o.constructor)).toEqual([Card, Cash, Cash]);
    expect(payment).toEqual({ amount: 2 });
    expect(data.payment.kind).toBe('cash');
    expect(errorsOf(Order, { payment: { kind: 'gold' } })).toEqual({
      payment: ['payment must be an object whose kind is one of card, cash'],
    });
  });

  it('are refused where class-validator would confuse a list with an object', () => {
    expect(errorsOf(Order, { card: [], tips: { amount: 1 } })).toEqual({
      card: ['card must be an object'],
      tips: ['tips must be an array'],
    });
    expect(errorsOf(Order, { tips: [[]] })).toEqual({ 'tips.0': ['tips.0 must be an object'] });
  });

  it('pass through @Transform as they were sent', () => {
    const text = { name: ' a ', gift: 'true', ids: '1,2' };
    expect(buildMessage(Order, text, { text: true })).toEqual({
      name: 'a',
      gift: true,
      ids: [1, 2],
    });
    expect(errorsOf(Order, { name: 5 })).toEqual({ name: ['name must be a string'] });
  });

  it('are read from text for the named fields, an object as JSON', () => {
    const data = { card: '{"number":"4"}', tips: [{ amount: '1' }] };
    expect(buildMessage(Order, data, { text: ['card'] })).toEqual({
      ...data,
      card: { number: '4' },
    });
  });

  it('keep objects that are not plain data, and are refused when circular', () => {
    const meta = { at: new Date(0), map: new Map() };
    expect(buildMessage(Order, { meta }).meta.map).toBe(meta.map);
    meta.self = meta;
    expect(errorsOf(Order, { meta }).meta[0]).toContain('64 levels');
  });

  it('lose prototype keys when unknown fields are ignored', () => {
    const data = JSON.parse('{"meta":{"__proto__":{"a":1},"constructor":1,"b":2},"__proto__":{}}');
    const order = buildMessage(Order, data, { unknownFields: 'ignore' });
    expect([order.constructor, order.meta.a, Object.keys(order.meta)]).toEqual([
      Order,
      undefined,
      ['b'],
    ]);
  });

  it('give a bounded answer', () => {
    const data = Object.fromEntries(
      Array.from({ length: 500 }, (_, n) => [n + 'x'.repeat(999), 1]),
    );
    const paths = Object.keys(errorsOf(Order, data));
    expect([paths.length, paths[0].length]).toEqual([100, 201]);
    expect(errorsOf(Order, 'text')).toEqual({ '': [expect.stringContaining('of type string')] });
  });
});

it('converts text to the types of a valibot schema', () => {
  class Search {
    static schema = v.object({
      limit: v.pipe(v.number(), v.integer()),
      active: v.optional(v.boolean()),
      ids: v.nullish(v.array(v.picklist([1, 2]))),
      from: v.optional(v.date()),
      raw: v.optional(v.pipe(v.string(), v.transform(Number))),
    });
  }
  const query = { limit: '5', active: 'false', ids: '2', from: '2026-03-01', raw: '7' };
  expect(buildMessage(Search, {}, { query })).toEqual({
    limit: 5,
    active: false,
    ids: [2],
    from: new Date('2026-03-01'),
    raw: '7',
  });
  expect(errorsOf(Search, {}, { query: { active: 'banana' } })).toEqual({
    active: ['active must be true or false'],
  });
  const required = messageFields(Search).filter((field) => field.required);
  expect(required.map(({ name }) => name)).toEqual(['limit']);
});

it('gives a transform the number or date that @Type() asks for', () => {
  class Page {
    @Type(() => Number) @Transform(({ value }) => value + 1) @IsInt() page!: number;
    @Type(() => Date) @Transform(({ value }) => new Date(value.getTime() + 1)) @Allow() at!: Date;
  }
  const at = new Date('2026-03-01T00:00:00.001Z');
  const query = { page: '2', at: '2026-03-01' };
  expect(buildMessage(Page, {}, { query })).toEqual({ page: 3, at });
  expect(buildMessage(Page, { page: 2, at: '2026-03-01' })).toEqual({ page: 3, at });
  expect(errorsOf(Page, {}, { query: { page: 'two' } })).toHaveProperty('page');
});
