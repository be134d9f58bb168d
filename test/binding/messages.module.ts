import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { PartialType } from '@nestjs/swagger';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import {
  IsBoolean,
  IsDate,
  IsEnum,
  IsIn,
  IsInt,
  IsISO8601,
  IsOptional,
  IsString,
  Matches,
  ValidateNested,
} from 'class-validator';
import { Command, MediatorModule, MessageName } from 'nestjs-mediator';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { echoHandler } from '../actions/http-app.js';

export const messages = {};
export const received = [];

function Named(name, options = {}) {
  return (type) => {
    MessageName(name, options)(type);
    messages[name] = type;
  };
}

function withSchema(name, schema) {
  const type = { [name]: class {} }[name];
  Named(name)(Object.assign(type, { schema }));
}

const isTrue = (text) => text === 'true';
const toFlag = {
  zod: z.object({ active: z.preprocess(isTrue, z.boolean()).optional().describe('A flag') }),
  zod3: z3.object({ active: z3.preprocess(isTrue, z3.boolean()) }).refine(() => true),
  mini: mini.object({ active: mini.pipe(mini.transform(isTrue), mini.boolean()) }),
  valibot: v.object({ active: v.pipe(v.unknown(), v.transform(isTrue)) }),
};
for (const [library, schema] of Object.entries(toFlag)) {
  class Flag {
    static schema = schema;
    active = false;
  }
  Named(`flag.${library}`)(Flag);
}

const trim = (value) => (typeof value === 'string' ? value.trim() : value);
for (const [library, s] of Object.entries<any>({ zod: z, zod3: z3 })) {
  const trimmed = (schema) => s.preprocess(trim, schema.optional());
  withSchema(`trimmed.${library}`, s.object({ n: trimmed(s.number()), at: trimmed(s.date()) }));
}
withSchema(
  'trimmed.whole',
  z.preprocess(
    (all: object) => Object.fromEntries(Object.entries(all).map(([key, one]) => [key, trim(one)])),
    z.object({ n: z.number().optional(), at: z.date().optional() }),
  ),
);

export class Address {
  static schema = z.object({
    zip: z
      .string()
      .regex(/^\d+$/)
      .transform((zip) => Number(zip) + 1),
  });
  zip: unknown;
}
@Named('ship')
export class Ship extends Command<unknown> {
  @ValidateNested() to: Address;
}

withSchema(
  'renamed',
  z.preprocess(({ on }: any) => ({ active: isTrue(on) }), z.object({ active: z.boolean() })),
);

for (const [library, s] of Object.entries<any>({ zod: z, zod3: z3 })) {
  withSchema(
    `pay.${library}`,
    s.discriminatedUnion('by', [
      s.object({ by: s.literal('card') }),
      s.object({ by: s.literal('voucher'), discount: s.number().max(10) }),
    ]),
  );
  withSchema(
    `filter.${library}`,
    s.union([
      s.object({ on: s.literal('due'), value: s.date() }),
      s.object({ on: s.literal('count'), value: s.number() }),
      s.object({ on: s.literal('name'), value: s.string() }),
    ]),
  );
}
withSchema(
  'pay.valibot',
  v.variant('by', [
    v.object({ by: v.literal('card') }),
    v.object({ by: v.literal('voucher'), discount: v.pipe(v.number(), v.maxValue(10)) }),
  ]),
);
withSchema(
  'filter.valibot',
  v.union([
    v.object({ on: v.literal('due'), value: v.date() }),
    v.object({ on: v.literal('count'), value: v.number() }),
    v.object({ on: v.literal('name'), value: v.string() }),
  ]),
);

class Create {
  static schema = z.object({ email: z.email() });
}
@Named('update')
export class Update extends PartialType(Create) {
  static schema = Create.schema.partial();
}

export class Mail {
  @Matches(/@/) address: string;
}
export class Hook {
  @Matches(/^https:/) url: string;
}
@Named('notify', { classes: [Mail, Hook] })
export class Notify {
  @IsIn(['mail', 'hook']) kind: string;
  @ValidateNested()
  @Type(({ object }: any) => (object.kind === 'mail' ? Mail : Hook))
  target: Mail | Hook;
}

@Named('page')
export class Page {
  @Expose({ name: 'page_size' }) @IsInt() pageSize = 20;
  @Exclude() @IsBoolean() isAdmin = false;
}

export class Label {
  @Transform(({ value }) => value.trim()) @IsString() text: string;
}
@Named('translate')
export class Translate {
  @ValidateNested({ each: true }) @Type(() => Label) labels: Map<string, Label>;
  @IsOptional() @IsInt({ each: true }) @Type(() => Number) ids?: Set<number>;
}

enum Level {
  Low,
  High,
}
@Named('search.rules')
export class Search {
  @IsInt() page = 1;
  @IsOptional() @IsDate() from?: Date;
  @IsOptional() @IsISO8601() until?: string;
  @IsOptional() @IsBoolean() open?: boolean;
  @IsOptional() @IsEnum(Level) level?: Level;
  @IsOptional() @IsIn(['asc', 'desc']) order?: string;
  @IsOptional() @IsString() q?: string;
}
withSchema(
  'search.zod',
  z.object({
    page: z.int().default(1),
    from: z.date().optional(),
    until: z.iso.datetime({ offset: true }).optional(),
    open: z.boolean().optional(),
    level: z.enum(Level).optional(),
    order: z.enum(['asc', 'desc']).optional(),
    q: z.string().optional(),
  }),
);
withSchema(
  'search.valibot',
  v.object({
    page: v.optional(v.number(), 1),
    from: v.optional(v.date()),
    until: v.optional(v.pipe(v.string(), v.isoTimestamp())),
    open: v.optional(v.boolean()),
    level: v.optional(v.enum(Level)),
    order: v.optional(v.picklist(['asc', 'desc'])),
    q: v.optional(v.string()),
  }),
);

const DEFAULT_SORT = 'name';
@Named('list.stores')
export class ListThatStores extends Command<unknown> {
  @IsString() readonly sku: string;
  @IsInt() limit = 20;
  @IsString() sort = DEFAULT_SORT;

  constructor(sku: string) {
    super();
    this.sku = sku;
  }
}
@Named('list.computes')
export class ListThatComputes extends Command<unknown> {
  @IsString() readonly sku: string;
  @IsInt() limit = 20;
  @IsString() sort = 'name';

  constructor(sku: string) {
    super();
    this.sku = sku.toUpperCase();
  }
}

export const Echo = echoHandler(Object.values(messages), received);

@Module({ imports: [MediatorModule], providers: [Echo] })
export class AppModule {}
