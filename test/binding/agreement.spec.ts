import 'reflect-metadata';
import { BadRequestException, ValidationPipe } from '@nestjs/common';
import { PartialType } from '@nestjs/swagger';
import { Transform, Type } from 'class-transformer';
import * as rules from 'class-validator';
import { buildMessage, ensureValid, messageFields, PayloadCodec } from 'nestjs-mediator';
import { randomUUID } from 'node:crypto';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { Address, Label } from './messages.module.js';

const { IsInt, IsOptional, IsString, ValidateIf, ValidateNested } = rules;
const bind = async (type, data, text = false) => ensureValid(buildMessage(type, data, { text }));
const parse = (schema, data, text = true) => bind(Object.assign(class {}, { schema }), data, text);
const field = async (x, sent, text = true) =>
  ((await parse(z.object({ x }), { x: sent }, text)) as any).x;

describe('a class', () => {
  class ObjectId {
    bytes = '';
  }
  const each = { each: true };
  class Dto {
    @IsOptional() @ValidateNested(each) @Type(() => Label) label?: Label;
    @IsOptional() @IsString(each) word?: string;
    @IsOptional() @Type(() => Buffer) bytes?: Buffer;
    @IsOptional() @Type(() => Buffer) @Transform(({ value }) => value.toString('hex')) hex?: string;
    @IsOptional() @rules.IsMongoId() id?: ObjectId;
    @IsOptional() @rules.IsDecimal() price?: number;
    @IsOptional() @Type(() => Boolean) @Transform(({ value }) => value === true) on?: boolean;
    @IsOptional() @Type(() => Boolean) @Transform(({ value }) => value === 'true') set?: boolean;
    @IsOptional() @Type(() => Number) @Transform(({ value }) => [value].flat()) ids?: number[];
    @IsOptional()
    @Type(() => Number)
    @Transform(({ value }) => (typeof value === 'string' ? value.split(',') : value))
    list?: number[];
    @IsOptional() @rules.IsNumberString() count?: string;
    @IsOptional()
    @Transform(() => {
      throw new BadRequestException('The cursor has expired.');
    })
    cursor?: string;
  }
  class Patch extends PartialType(Dto) {}
  const pipe = new ValidationPipe({ transform: true, whitelist: true });

  it.each([
    [{ label: { text: 'a' } }],
    [{ label: [{ text: 'a' }] }],
    [{ word: 'a' }],
    [{ bytes: 'ab', hex: 'ab' }],
    [{ id: '507f1f77bcf86cd799439011', price: '1.50' }],
    [{ on: 'true' }],
    [{ ids: '1' }],
  ])('gets what ValidationPipe makes of %j', async (data) => {
    for (const metatype of [Dto, Patch]) {
      const expected = await pipe.transform(structuredClone(data), { type: 'body', metatype });
      for (const text of [true, false]) expect(await bind(metatype, data, text)).toEqual(expected);
    }
  });

  it.each([
    [
      { on: 'false', set: 'true' },
      { on: false, set: true },
    ],
    [{ list: '1' }, { list: [1] }],
    [{ count: '' }, {}],
  ])('reads the text %j', async (data, expected) => {
    expect(await bind(Dto, data, true)).toEqual(expected);
  });

  it('passes on the refusal of a transform', async () => {
    await expect(bind(Dto, { cursor: 'a' })).rejects.toMatchObject({
      errors: { cursor: ['The cursor has expired.'] },
    });
  });
});

describe('the schema of a nested class', () => {
  class Leg {
    @ValidateNested() to: Address;
  }
  class Trip {
    @IsOptional() @ValidateNested() @Type(() => Leg) legs?: Leg[];
    @IsOptional() @ValidateNested() @Type(() => Address) named?: Map<string, Address>;
    @ValidateIf(() => false) @ValidateNested() skipped?: Address;
  }

  it('runs at any depth, and leaves the original as it is', async () => {
    const data = {
      legs: [{ to: { zip: '1' } }],
      named: { a: { zip: '2' } },
      skipped: { zip: 'a' },
    };
    const trip = buildMessage(Trip, data);
    const valid = await ensureValid(trip);
    expect([valid.legs[0].to, valid.named.get('a')]).toEqual([{ zip: 2 }, { zip: 3 }]);
    expect([valid, valid.legs[0].to]).toEqual([expect.any(Trip), expect.any(Address)]);
    expect(trip.legs[0].to.zip).toBe('1');
  });

  it('refuses by path, in a literal too', async () => {
    const trip = Object.assign(new Trip(), { legs: [{ to: { zip: 5 } }] });
    await expect(ensureValid(trip)).rejects.toMatchObject({ issues: [{ path: 'legs.0.to.zip' }] });
  });

  it('runs once where the outer schema has it too', async () => {
    class Outer {
      static schema = z.object({ to: Address.schema });
      @ValidateNested() to: Address;
    }
    expect(await bind(Outer, { to: { zip: '1' } })).toEqual({ to: { zip: 2 } });
  });
});

describe('text that a preprocess leaves as text', () => {
  const ifText = (change) => (value) => (typeof value === 'string' ? change(value) : value);
  const trim = ifText((text) => text.trim());
  const isTrue = (value) => value === 'true';

  it.each([
    ['a number', z.preprocess(trim, z.number()).optional().meta({ id: 'N' }), ' 5 ', 5],
    ['a fallback', z.preprocess(trim, z.number().catch(0)), '5', 5],
    ['a coerced boolean', z.preprocess(trim, z.coerce.boolean()), 'false', false],
    ['a list', z.preprocess((value) => [value].flat(), z.array(z.number())), '5', [5]],
    [
      'a split',
      z.preprocess(
        ifText((text) => text.split(',')),
        z.array(z.int()),
      ),
      '1,2',
      [1, 2],
    ],
    ['a union', z.union([z.literal('all'), z.preprocess(trim, z.number())]), '5', 5],
    ['a later transform', z.preprocess(trim, z.number()).transform((n) => n + 1), '5', 6],
    [
      'a function of numbers',
      z.preprocess((n) => (typeof n === 'number' ? -n : n), z.number()),
      '5',
      -5,
    ],
    ['an inner function', z.preprocess(trim, z.preprocess(isTrue, z.boolean())), 'true', true],
    ['a converting function', z.preprocess((n: any) => n * 100, z.number()), '5', 500],
  ])('is converted for %s', async (_, schema, sent, expected) => {
    expect(await field(schema, sent)).toEqual(expected);
  });

  it.each([
    ['changes it each time', z.preprocess((n: any) => n + 1, z.number()), '5'],
    [
      'gives too much',
      z.preprocess(
        ifText((text) => text * 100),
        z.number().max(99),
      ),
      '50',
    ],
    ['takes only text', z.preprocess((text: string) => text.trim(), z.number()), '5'],
    ['is asynchronous', z.preprocess((text) => Promise.resolve(text), z.number()), '5'],
  ])('is refused, as by parse, where the function %s', async (_, schema, sent) => {
    await expect(field(schema, sent)).rejects.toThrow('x: ');
  });

  it('cannot reach a field that has no rule by a renamed key', async () => {
    const rename = ({ is_admin, ...rest }: any) => ({
      ...rest,
      ...(is_admin && { isAdmin: true }),
    });
    class Join {
      static schema = z.preprocess(rename, z.object({ n: z.coerce.number() }));
      isAdmin = false;
    }
    expect(await bind(Join, { is_admin: 'true', n: '5' }, true)).toEqual({ n: 5, isAdmin: false });
  });
});

describe('a schema', () => {
  it('reads text beside a branch for undefined', async () => {
    expect(await field(z.union([z.number(), z.undefined()]), '5')).toBe(5);
    const schema = v.object({ x: v.union([v.number(), v.undefined()]) });
    expect(await parse(schema, { x: '5' })).toEqual({ x: 5 });
  });

  it('converts nothing for a branch that comes after a coercing one', async () => {
    for (const s of [z, z3] as any[]) {
      const schema = s.object({ x: s.union([s.coerce.number(), s.boolean()]) });
      await expect(parse(schema, { x: 'true' })).rejects.toThrow('x: ');
    }
  });

  it('omits empty text for a spelled boolean or time, unless it has a meaning', async () => {
    expect(await field(z.stringbool().default(true), '')).toBe(true);
    expect(await field(z.stringbool({ falsy: [''] }).default(true), '')).toBe(false);
    const schema = v.object({ x: v.optional(v.pipe(v.string(), v.isoDateTime())) });
    expect(await parse(schema, { x: '' })).toEqual({});
  });

  it('takes the other keys of an intersection with a record', async () => {
    const both = z.intersection(z.object({ a: z.string() }), z.record(z.string(), z.string()));
    expect(await field(both, { a: '1', b: '2' })).toEqual({ a: '1', b: '2' });
  });

  it('reads and describes a big integer literal', async () => {
    const type = Object.assign(class {}, { schema: v.object({ x: v.literal(5n) }) });
    expect(JSON.stringify(messageFields(type))).toContain('"enum":[5]');
    expect(await bind(type, { x: '5' }, true)).toEqual({ x: 5n });
  });
});

describe('the defaults of a class that needs arguments', () => {
  class Line {
    @IsInt() qty = 1;
    constructor(readonly note: string) {}
  }
  class Order {
    static schema = z.object({ name: z.string().trim(), limit: z.number().default(10) });
    id = randomUUID();
    limit = 20;
    @IsString({ each: true }) tags: string[] = [];
    @IsOptional() @ValidateNested() @Type(() => Line) line?: Line;
    constructor(readonly name: string) {}
  }
  const sentOf = (order) => new PayloadCodec({ sentOnly: true }).encode(order, Order) as object;

  it("give way to the schema's", async () => {
    expect(await bind(Order, { name: 'a' })).toMatchObject({ limit: 10, tags: [] });
  });

  it('are no part of a fingerprint, unless they were sent or changed', async () => {
    const order: any = await bind(Order, { name: ' a ', line: {} });
    const sent = { $class: true, name: 'a', limit: 10, line: { $class: true } };
    expect(sentOf(order)).toEqual(sent);
    order.tags.push('b');
    expect(sentOf(order)).toEqual({ ...sent, tags: ['b'] });
    expect(sentOf(await bind(Order, { name: 'a', tags: [] }))).toHaveProperty('tags', []);
    expect(sentOf(await ensureValid(new Order(' a ')))).toHaveProperty('id');
  });

  it('are no part of it for a stored payload that lacks them', () => {
    const stored = { $class: true, name: 'a' };
    const order = new PayloadCodec().decode(stored, Order);
    expect([order, sentOf(order)]).toEqual([expect.objectContaining({ tags: [] }), stored]);
  });
});
