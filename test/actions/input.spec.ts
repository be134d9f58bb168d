import 'reflect-metadata';
import { transform } from '@swc/core';
import { Type } from 'class-transformer';
import {
  Allow,
  IsArray,
  IsBoolean,
  IsDate,
  IsEmail,
  IsInt,
  IsOptional,
  IsString,
  Min,
  MinLength,
  validate,
  ValidateNested,
} from 'class-validator';
import fc from 'fast-check';
import { Mediator, MediatorModule, MessageName, Query } from 'nestjs-mediator';
import { ActionsModule, Endpoint } from 'nestjs-mediator/actions';
import { z } from 'zod';
import { echoHandler, platforms, serve } from './http-app.js';

function withClassValidator() {
  class Line {
    @IsString() @MinLength(1) sku: string;
    @IsOptional() @IsDate() due?: Date;
  }
  @MessageName('items.save')
  class Save {
    @IsInt() id: number;
    @IsString() @MinLength(2) name: string;
    @IsOptional() @IsInt() @Min(1) count?: number;
    @IsOptional() @IsBoolean() active?: boolean;
    @IsOptional() @IsEmail() email?: string;
    @IsOptional() @IsDate() from?: Date;
    @IsOptional() @IsArray() @IsString({ each: true }) tags?: string[];
    @IsOptional() @IsArray() @ValidateNested() @Type(() => Line) lines?: Line[];
    @IsOptional() @ValidateNested() first?: Line;
    @Allow() meta?: unknown;
  }
  class Search {
    @IsOptional() @IsBoolean() active?: boolean;
    @IsOptional() @IsDate() from?: Date;
    @IsInt() @Min(1) limit = 20;
    @IsOptional() @IsInt({ each: true }) ids?: number[];
    @IsOptional() @IsString() q?: string;
  }
  class Greet {
    @IsString() name: string;
    constructor(input: { name: string }) {
      this.name = input.name.trim();
    }
  }
  const isValid = async (message) => (await validate(message)).length === 0;
  return { Save, Search, Greet, isValid };
}

function withZod() {
  const line = z.object({ sku: z.string().min(1), due: z.date().optional() });
  @MessageName('items.save')
  class Save {
    static schema = z.object({
      id: z.int(),
      name: z.string().min(2),
      count: z.int().min(1).optional(),
      active: z.boolean().optional(),
      email: z.email().optional(),
      from: z.date().optional(),
      tags: z.array(z.string()).optional(),
      lines: z.array(line).optional(),
      first: line.optional(),
      meta: z.unknown().optional(),
    });
  }
  class Search {
    static schema = z.object({
      active: z.boolean().optional(),
      from: z.coerce.date().optional(),
      limit: z.int().min(1).default(20),
      ids: z.array(z.int()).optional(),
      q: z.string().optional(),
    });
  }
  class Greet {
    static schema = z.object({ name: z.string() });
    name: string;
    constructor(input: { name: string }) {
      this.name = input.name.trim();
    }
  }
  const isValid = (message) => message.constructor.schema.safeParse({ ...message }).success;
  return { Save, Search, Greet, isValid };
}

const PATCH_SOURCE = `export default ({ IsOptional, IsString, z }) => {
  class WithRules {
    @IsOptional() @IsString() name?: string;
    @IsOptional() @IsString() note?: string;
  }
  class WithSchema {
    static schema = z.strictObject({ name: z.string().optional(), note: z.string().nullish() });
    name?: string;
    note?: string;
  }
  class WithNothing { name?: string; note?: string }
  return { 'class-validator': WithRules, zod: WithSchema, none: WithNothing };
}`;

async function patchMessages(useDefineForClassFields) {
  const { code } = await transform(PATCH_SOURCE, {
    jsc: {
      target: 'es2023',
      parser: { syntax: 'typescript', decorators: true },
      transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields },
    },
  });
  const compiled = await import(`data:text/javascript;base64,${btoa(code)}`);
  return compiled.default({ IsOptional, IsString, z });
}

class GetOrder extends Query<unknown> {
  constructor(readonly id: string) {
    super();
  }
}

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const cases = platforms.flatMap((platform) => [
  [platform, 'class-validator', withClassValidator],
  [platform, 'zod', withZod],
]);

describe.each(cases)('input on %s with %s', (platform, library, define) => {
  const { Save, Search, Greet, isValid } = define();
  const received = [];
  let server;
  const save = (body, headers = {}) => server.call('PUT', '/items/1', body, headers);

  beforeAll(async () => {
    const [on, off] = [await patchMessages(true), await patchMessages(false)];
    expect(Object.keys(new on[library]())).toEqual(['name', 'note']);
    expect(Object.keys(new off[library]())).toEqual([]);
    const routes = [
      ['PUT', 'items/:id', Save],
      ['GET', 'items', Search],
      ['POST', 'greet', Greet],
      ['GET', 'orders/:id', GetOrder],
      ['PATCH', 'rules/on', on[library]],
      ['PATCH', 'rules/off', off[library]],
      ['PATCH', 'none/on', on.none],
      ['PATCH', 'none/off', off.none],
    ];
    const messages = routes.map(([, , message]) => message);
    server = await serve(platform, {
      imports: [MediatorModule, ActionsModule],
      controllers: routes.map((route) => class extends Endpoint(...route) {}),
      providers: [echoHandler(messages, received)],
    });
  });
  afterAll(() => server.app.close());

  it('fills a message from path, query and body', async () => {
    const body = { name: 'Pen', from: '2026-03-01T10:00:00+02:00', lines: [{ sku: 'a' }] };
    const { status } = await server.call('PUT', '/items/1?count=3&name=loses&other=x', body);
    expect(status).toBe(200);
    expect(received.at(-1)).toBeInstanceOf(Save);
    expect(received.at(-1)).toEqual({ ...body, id: 1, count: 3, from: new Date(body.from) });
  });

  it('refuses a value that contradicts the path, and takes one that repeats it', async () => {
    const { status, body } = await save({ id: 2, name: 'Pen' });
    expect([status, Object.keys(body.errors)]).toEqual([400, ['id']]);
    expect(body.message[0]).toMatch(/^id contradicts/);
    expect((await server.call('PUT', '/items/1?id=2', { name: 'Pen' })).status).toBe(400);
    expect((await save({ id: 1, name: 'Pen' })).body).toEqual({ id: 1, name: 'Pen' });
  });

  it('converts query text strictly', async () => {
    const { body } = await server.get('/items?active=false&from=2026-03-01&ids=4&q=007');
    expect(body).toMatchObject({ active: false, limit: 20, ids: [4], q: '007' });
    expect(received.at(-1).from).toEqual(new Date('2026-03-01T00:00:00Z'));
    expect((await server.get('/items?ids=4&ids=5')).body.ids).toEqual([4, 5]);
    expect((await server.get('/items?ids[]=4&ids[]=5')).body.ids).toEqual([4, 5]);
  });

  it.each([
    ['active=banana', 'active', 'true or false'],
    ['from=01/03/2026', 'from', 'YYYY-MM-DD'],
    ['from=2026-02-30', 'from', 'YYYY-MM-DD'],
    ['from=2026-03-01T10:00:00', 'from', 'zone'],
    ['limit=%20', 'limit', 'an integer'],
    ['limit=0x10', 'limit', 'an integer'],
    ['limit=9007199254740993', 'limit', 'an integer'],
    ['limit=1&limit=2', 'limit', 'once'],
    ['ids=1&ids=x', 'ids.1', 'an integer'],
  ])('refuses ?%s, naming the field and what it takes', async (query, field, takes) => {
    const { status, body } = await server.get(`/items?${query}`);
    expect(status).toBe(400);
    expect(body.errors).toEqual({ [field]: [expect.stringContaining(takes)] });
    expect(body.message[0]).toContain(field);
  });

  it('keeps the types of JSON', async () => {
    const { status, body } = await save({ name: 12, count: '3', active: 'false' });
    expect([status, Object.keys(body.errors).sort()]).toEqual([400, ['active', 'count', 'name']]);
  });

  it.each(['rules/on', 'rules/off', 'none/on', 'none/off'])(
    'leaves an omitted field absent, unlike null (%s: useDefineForClassFields)',
    async (path) => {
      expect((await server.call('PATCH', `/${path}`, { name: 'a' })).status).toBe(200);
      expect(Object.entries(received.at(-1))).toEqual([['name', 'a']]);
      await server.call('PATCH', `/${path}`, { note: null });
      expect(Object.entries(received.at(-1))).toEqual([['note', null]]);
    },
  );

  it('binds a message whose constructor reads its arguments', async () => {
    const { status, body } = await server.call('POST', '/greet', { name: 'Ada' });
    expect([status, body]).toEqual([201, { name: 'Ada' }]);
    expect((await server.call('POST', '/greet')).status).toBe(400);
  });

  it('passes a message with no rules', async () => {
    expect((await server.get('/orders/42?workspace_id=7')).body).toEqual({ id: '42' });
    expect(received.at(-1)).toBeInstanceOf(GetOrder);
  });

  it('names a misspelt body field, at any depth', async () => {
    const { status, body } = await save({ nmae: 'Pen', lines: [{ sku: 'a', skuu: 'b' }] });
    expect(status).toBe(400);
    expect(body).toEqual({
      statusCode: 400,
      error: 'Bad Request',
      code: 'VALIDATION_FAILED',
      message: ['property nmae should not exist', 'property lines.0.skuu should not exist'],
      errors: {
        nmae: ['property nmae should not exist'],
        'lines.0.skuu': ['property lines.0.skuu should not exist'],
      },
    });
  });

  it.each(['__proto__', 'constructor', 'prototype'])('is not polluted by %s', async (key) => {
    const evil = `"${key}":{"polluted":1,"prototype":{"polluted":1}}`;
    for (const part of [evil, `"first":{"sku":"a",${evil}}`, `"meta":[{"a":{${evil}}}]`]) {
      expect((await save(`{"name":"Pen",${part}}`)).status).toBe(400);
    }
    expect((await server.call('PATCH', '/none/off', `{${evil}}`)).status).toBe(400);
    await save(`name=Pen&meta[${key}][polluted]=1&${key}[polluted]=1`, FORM);
    expect((await server.get(`/items?${key}[polluted]=1&${key}=1`)).body).toEqual({ limit: 20 });
    expect(Object.getPrototypeOf(received.at(-1))).toBe(Search.prototype);
    expect([{}.polluted, new Save().polluted, Save.polluted]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  it('refuses data past 64 levels or 10,000 items, and takes it up to there', async () => {
    const nested = (levels) => `{"name":"Pen","meta":${'['.repeat(levels)}${']'.repeat(levels)}}`;
    expect((await save(nested(63))).status).toBe(200);
    for (const levels of [64, 40_000]) {
      const { status, body } = await save(nested(levels));
      expect([status, body.message]).toEqual([400, ['meta must be nested at most 64 levels deep']]);
    }
    expect((await save({ name: 'Pen', tags: Array(10_000).fill('') })).status).toBe(200);
    expect((await save({ name: 'Pen', tags: Array(10_001).fill('') })).body.message).toEqual([
      'tags must be an array of at most 10000 items',
    ]);
  });

  it('reads a form, a byte-order mark and a charset as the clean request', async () => {
    const clean = { name: 'Zoë', count: 3, active: false, tags: ['a'], lines: [{ sku: 'x' }] };
    const answers = [
      await save('name=Zo%C3%AB&count=3&active=false&tags=a&lines[0][sku]=x', FORM),
      await save(`\uFEFF${JSON.stringify(clean)}`),
      await save(clean, { 'content-type': 'application/json; charset=utf-8' }),
    ];
    for (const { body } of answers) expect(body).toEqual({ id: 1, ...clean });
  });

  it('names the cause when a body cannot be read', async () => {
    const unparsed = await save('{"name":"Pen"}', { 'content-type': 'text/plain' });
    expect([unparsed.status, unparsed.body.code]).toEqual([415, 'UNSUPPORTED_BODY']);
    const broken = await save('{"name":');
    expect([broken.status, broken.body.message]).toEqual([400, expect.stringContaining('JSON')]);
    expect((await save([])).body.message).toEqual([expect.stringContaining('not an array')]);
    expect((await save('{"name":"Pen","email":"\\ud800@a.example"}')).body.errors).toEqual({
      email: ['email must be well-formed Unicode text'],
    });
  });

  it('gives the same field errors by HTTP, send and sendToChannel', async () => {
    const data = { id: 1, name: 'x', count: 0, from: '01/03/2026', lines: [{ sku: '' }] };
    const mediator = server.app.get(Mediator);
    const { errors } = (await save(data)).body;
    expect(Object.keys(errors).sort()).toEqual(['count', 'from', 'lines.0.sku', 'name']);
    expect(errors.from[0]).toContain('YYYY-MM-DD');
    await expect(mediator.send(Object.assign(new Save(), data))).rejects.toMatchObject({ errors });
    await expect(mediator.sendToChannel('items.save', data)).rejects.toMatchObject({ errors });
  });

  it('answers any JSON value or query string with a valid message or a 400', async () => {
    const key = fc.constantFrom(
      ...'id name count active email from tags lines first meta sku due limit ids q'.split(' '),
      ...['__proto__', 'constructor', 'toString', 'length', '0'],
    );
    const text = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom('true', '2026-03-01', '7'),
    );
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(text, fc.nat(9), fc.jsonValue({ maxDepth: 1 })),
        fc.array(tie('value'), { maxLength: 2 }),
        fc.dictionary(key, tie('value'), { maxKeys: 2 }),
      ),
    }));
    const nearlyValid = fc
      .dictionary(key, value, { maxKeys: 2 })
      .map((o) => ({ name: 'ok', ...o }));
    const suffix = fc.constantFrom('', '', '', '[]', '[0]', '[sku]', '[0][sku]', '[', '%');
    const pair = fc
      .tuple(key, suffix, text)
      .map(([k, s, v]) => `${k}${s}=${encodeURIComponent(v)}`);
    const query = fc.oneof(
      fc.array(pair, { maxLength: 3 }).map((pairs) => pairs.join('&')),
      fc.string(),
    );
    const request = fc.oneof(
      fc.jsonValue().map((json) => ['PUT', '/items/1', JSON.stringify(json)]),
      nearlyValid.map((json) => ['PUT', '/items/1', JSON.stringify(json)]),
      query.map((q) => ['GET', `/items?${q}`]),
      query.map((q) => ['PUT', `/items/1?${q}`, '{"name":"ok"}']),
      query.map((q) => ['PUT', '/items/1', `name=ok&${q}`, FORM]),
    );
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(request, async (args) => {
        const { status } = await server.call(...args);
        seen.add(status);
        expect([200, 400]).toContain(status);
        if (status === 200) expect(await isValid(received.at(-1))).toBe(true);
      }),
      { seed: 20260301, numRuns: 150 },
    );
    expect(seen).toEqual(new Set([200, 400]));
  });
});
