import 'reflect-metadata';
import { Exclude, Expose, plainToInstance, Transform, Type } from 'class-transformer';
import { Allow, IsEnum, IsInt, IsOptional, IsString, ValidateNested } from 'class-validator';
import { buildMessage, ensureValid, messageFields } from 'nestjs-mediator';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { Hook, Label, Mail, Notify, Translate } from './messages.module.js';

const bind = async (type, data, options = {}) => ensureValid(buildMessage(type, data, options));
const text = { text: true };
const parse = (schema, data, options = {}) =>
  bind(Object.assign(class {}, { schema }), data, options);
const march = new Date('2026-03-01');

describe('a schema', () => {
  const flag = z.preprocess((value) => value === 'true', z.boolean());

  it.each([
    ['a default', flag.default(false), 'true', true],
    ['an id', flag.meta({ id: 'Flag' }).optional().describe('On'), 'true', true],
    ['a refinement', flag.refine(() => true).nullable(), 'true', true],
    ['a list', z.array(flag), ['true', 'no'], [true, false]],
    ['a record', z.record(z.string(), flag), { a: 'true' }, { a: true }],
    ['a union', z.union([z.literal('all'), flag]), 'true', true],
    [
      'an object',
      z.preprocess((value) => ({ on: value === '{}' }), z.object({ on: z.boolean() })),
      '{}',
      { on: true },
    ],
    ['empty text', z.preprocess((value) => value || null, z.number().nullish()), '', null],
    [
      'a split',
      z.preprocess((value: string) => value.split(','), z.array(z.string())),
      'a,b',
      ['a', 'b'],
    ],
    [
      'a bare plus',
      z.preprocess((value: string) => new Date(value), z.date()),
      '2026-03-01T01:00 01:00',
      march,
    ],
  ])('gives a preprocess the text, with %s', async (_, value, sent, expected) => {
    expect(await parse(z.object({ value }), { value: sent }, text)).toEqual({ value: expected });
  });

  it.each([
    ['a date or a number', z.union([z.number(), z.date()]), '2026-03-01', march],
    ['one or many', z.union([z.number(), z.array(z.number())]), ['1', '2'], [1, 2]],
    ['a word or many', z.union([z.literal('all'), z.array(z.number())]), '1', [1]],
    [
      'a word or an object',
      z.union([z.literal('now'), z.object({ at: z.date() })]),
      { at: '2026-03-01' },
      { at: march },
    ],
    [
      'branches told apart by their keys',
      z.union([
        z.object({ a: z.string(), x: z.string() }),
        z.object({ a: z.date(), y: z.string() }),
      ]),
      { a: '2026-03-01', y: '' },
      { a: march, y: '' },
    ],
    [
      'branches told apart by a number',
      z.discriminatedUnion('v', [
        z.object({ v: z.literal(1), a: z.string() }),
        z.object({ v: z.literal(2), a: z.number() }),
      ]),
      { v: '2', a: '5' },
      { v: 2, a: 5 },
    ],
    [
      'an intersection',
      z
        .object({ a: z.number() })
        .describe('A')
        .and(z.object({ b: z.date() })),
      { a: '1', b: '2026-03-01' },
      { a: 1, b: march },
    ],
    ['a tuple with a rest', z.tuple([z.string()], z.number()), ['1', '2', '3'], ['1', 2, 3]],
  ])('reads text for %s', async (_, value, sent, expected) => {
    expect(await parse(z.object({ value }), { value: sent }, text)).toEqual({ value: expected });
  });

  it('is read when it is recursive and cannot describe itself', async () => {
    const byZod = z3.lazy(() => z3.object({ at: z3.date(), next: byZod.optional() }));
    const byValibot = v.object({ at: v.date(), next: v.optional(v.lazy(() => byValibot)) });
    const endless = () => v.object({ at: v.date(), next: v.optional(v.lazy(() => endless())) });
    const data = { at: '2026-03-01', next: { at: '2026-03-01', next: { at: '2026-03-01' } } };
    for (const schema of [byZod, byValibot, endless()]) {
      expect((await parse(schema, data)).next.next).toEqual({ at: march });
      expect(JSON.stringify(messageFields(Object.assign(class {}, { schema })))).toContain(
        'date-time',
      );
    }
  });

  it('picks its branch by a default of the class', async () => {
    class Filter {
      static schema = z.discriminatedUnion('on', [
        z.object({ on: z.literal('name'), value: z.string() }),
        z.object({ on: z.literal('due'), value: z.date() }),
      ]);
      on = 'due';
    }
    expect(await bind(Filter, { value: '2026-03-01' })).toEqual({ on: 'due', value: march });
  });

  it('decides what the handler gets, whatever made its output', async () => {
    class Name {
      constructor(readonly full: string) {}
    }
    const schema = z.object({ first: z.string() }).transform(({ first }) => new Name(first));
    expect({ ...(await parse(schema, { first: 'a' })) }).toStrictEqual({ full: 'a' });
    class Opaque {
      static schema = { '~standard': { validate: ({ name }) => ({ value: { name } }) } };
      name: string;
      isAdmin: boolean;
    }
    expect({ ...(await bind(Opaque, { name: 'a', isAdmin: true })) }).toStrictEqual({ name: 'a' });
  });
});

describe('a transform', () => {
  class Base {
    @IsString() kind: string;
    isAdmin = false;
  }
  class Sized extends Base {
    @IsInt() size: number;
  }

  it('may build a subclass from keys that @Type() does not know, and no more', async () => {
    class Add {
      @ValidateNested()
      @Type(() => Base)
      @Transform(({ value }) =>
        plainToInstance(Sized, typeof value === 'string' ? JSON.parse(value) : { ...value }),
      )
      item: Base;
    }
    const item = { kind: 'a', size: 1, isAdmin: true, extra: 1 };
    for (const sent of [item, JSON.stringify(item)]) {
      const built = await bind(Add, { item: sent });
      expect({ ...built.item }).toStrictEqual({ kind: 'a', size: 1, isAdmin: false });
    }
  });

  it('does not let an unknown key through by passing its instances on', async () => {
    class Add {
      @ValidateNested() @Type(() => Base) @Transform(({ value }) => value) items: Base[];
    }
    const data = { items: [{ kind: 'a', isAdmin: true }] };
    await expect(bind(Add, data)).rejects.toThrow('items.0.isAdmin should not exist');
    const { items } = await bind(Add, data, { unknownFields: 'ignore' });
    expect(items).toEqual([{ kind: 'a', isAdmin: false }]);
  });

  it('runs for an exposed field that was not sent, and sees the whole request', async () => {
    class Greet {
      @IsString() first: string;
      @Expose() @Transform(({ obj }) => `${obj.first}!`) @IsString() loud: string;
      @Expose() @Transform(({ value }) => value.trim()) @IsOptional() note?: string;
    }
    expect(await bind(Greet, {}, { path: { first: 'a' } })).toEqual({ first: 'a', loud: 'a!' });
  });
});

describe('a class that the data picks', () => {
  class Send {
    @Expose({ name: 'target_kind' }) @IsString() kind: string;
    @ValidateNested()
    @Type(({ object }: any) => ({ mail: Mail, hook: Hook })[object.target_kind.toLowerCase()])
    targets: (Mail | Hook)[];
  }
  const targets = [{ url: 'https://b.example' }];

  it('follows the value that the handler gets, under either name and from any part', async () => {
    expect((await bind(Send, { kind: 'hook', targets })).targets[0]).toBeInstanceOf(Hook);
    const query = { target_kind: 'hook' };
    await expect(bind(Send, { kind: 'mail', targets }, { query })).rejects.toThrow('targets.0.url');
  });

  it.each([{ target_kind: 'fax' }, {}])('refuses %j, which picks none', async (data) => {
    await expect(bind(Send, { ...data, targets })).rejects.toThrow(/targets.* must be of a kind/);
  });

  it('checks a literal in a message that was made in code, in a Map too', async () => {
    const notify = Object.assign(new Notify(), { kind: 'mail', target: targets[0] });
    await expect(ensureValid(notify)).rejects.toThrow('target.address');
    const labels = new Map([['en', { text: 5 }]]);
    await expect(ensureValid(Object.assign(new Translate(), { labels }))).rejects.toThrow(
      'labels.en.text',
    );
    const built = await bind(Translate, { labels: new Map([['en', { text: 'a' }]]) });
    expect(built.labels.get('en')).toBeInstanceOf(Label);
  });
});

it('takes only exposed fields in a class under @Exclude()', async () => {
  @Exclude()
  class Update {
    @Expose() @IsString() name: string;
    @IsOptional() @IsString() role?: string;
    @Expose({ groups: ['admin'] }) @IsOptional() plan?: string;
    @Expose() @Exclude({ toPlainOnly: true }) @IsOptional() password?: string;
  }
  expect(messageFields(Update).map(({ name }) => name)).toEqual(['name', 'password']);
  await expect(bind(Update, { name: 'a', role: 'b' })).rejects.toThrow('role should not exist');
});

it('reads numbered keys in text as a list or a record, by the type of the field', async () => {
  class Order {
    @IsInt({ each: true }) ids: number[];
    @IsInt({ each: true }) @Type(() => Number) qty: Map<string, number>;
    @Allow() list: unknown;
    @Allow() record: unknown;
    @Transform(({ value }) => value.join()) @IsString() joined: string;
  }
  const [dense, sparse] = [
    { 0: '1', 1: '2' },
    { 1042: '1', 77: '2' },
  ];
  const data = { ids: sparse, qty: dense, list: dense, record: sparse, joined: dense };
  expect(await bind(Order, data, text)).toEqual({
    ids: [2, 1],
    qty: new Map([
      ['0', 1],
      ['1', 2],
    ]),
    list: ['1', '2'],
    record: sparse,
    joined: '1,2',
  });
});

it('refuses the names of a mixed enum, and NUL in a key or at any depth', async () => {
  enum Size {
    None,
    Large = 'large',
  }
  class Pick {
    @IsEnum(Size) size: Size;
    @Allow() meta: unknown;
  }
  expect(await bind(Pick, { size: '0' }, text)).toEqual({ size: 0 });
  await expect(bind(Pick, { size: 'None' })).rejects.toThrow('following values: 0, large');
  await expect(bind(Pick, { size: 0, meta: { 'a\0': 1 } })).rejects.toThrow('should not exist');
  await expect(bind(Pick, { size: 0, meta: [{ a: '\0' }] })).rejects.toThrow(
    'meta.0.a must be text',
  );
});

describe('defaults beside a required parameter', () => {
  let count = 0;
  class Paged {
    #secret = 'kept';
    id = ++count;
    reveal() {
      return this.#secret;
    }
  }

  it('come from parameters, ?? and a parent that takes none', () => {
    class Stores extends Paged {
      size: number;
      constructor(
        fields: object,
        size?: number,
        readonly tags = [new Date(0)],
      ) {
        super();
        Object.assign(this, fields);
        this.size = size ?? 10;
      }
    }
    class Checks extends Paged {
      size = 10;
      constructor(
        readonly name: string,
        size?: number,
      ) {
        super();
        if (name.length > 9) throw new Error('too long');
        if (size) this.size = size;
      }
    }
    expect(buildMessage(Stores, {})).toMatchObject({ size: 10, tags: [new Date(0)] });
    for (const type of [Stores, Checks]) {
      const [first, second] = [buildMessage(type, {}), buildMessage(type, {})];
      expect([first.reveal(), first.size, second.id - first.id]).toEqual(['kept', 10, 1]);
    }
  });

  it('apply to a class that freezes its instances', () => {
    class Frozen {
      limit = 20;
      constructor(readonly name = 'a') {
        Object.freeze(this);
      }
    }
    expect(buildMessage(Frozen, { name: 'b' })).toEqual({ name: 'b', limit: 20 });
  });
});

it('leaves a field undefined, despite its default, when a transform clears what was sent', async () => {
  class ListTickets {
    @Transform(({ value }) => (value === 'all' ? undefined : value))
    @IsOptional()
    @IsString()
    status?: string = 'open';
  }
  expect(await bind(ListTickets, { status: 'all' }, text)).toEqual({});
  expect(await bind(ListTickets, {}, text)).toEqual({ status: 'open' });
});

it("runs a nested class's transforms once when an outer transform copies its instances", async () => {
  class Price {
    @Transform(({ value }) => value * 100) @IsInt() amount: number;
  }
  class Quote {
    @Transform(({ value }) =>
      typeof value === 'string' ? JSON.parse(value) : value.map((price) => ({ ...price })),
    )
    @ValidateNested({ each: true })
    @Type(() => Price)
    prices: Price[];
  }
  for (const prices of [[{ amount: 5 }], '[{"amount":5}]']) {
    expect(await bind(Quote, { prices })).toEqual({ prices: [{ amount: 500 }] });
  }
});

it('gives a name that two fields expose to the first, as class-transformer does', async () => {
  class Twice {
    @Expose({ name: 'id' }) @Allow() first: string;
    @Expose({ name: 'id' }) @Allow() second: string;
  }
  expect(await bind(Twice, { id: 'a' })).toEqual(plainToInstance(Twice, { id: 'a' }));
});
