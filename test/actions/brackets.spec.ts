import 'reflect-metadata';
import { ApiProperty, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Expose, Type } from 'class-transformer';
import { Allow, IsInt, IsObject, IsOptional, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import { MediatorModule } from 'nestjs-mediator';
import { Endpoint } from 'nestjs-mediator/actions';
import * as v from 'valibot';
import { z } from 'zod';
import { expandBrackets } from '../../libs/actions/src/request/brackets.js';
import { readQuery } from '../../libs/actions/src/request/read-query.js';
import { echoHandler, platforms, serve } from './http-app.js';

class Line {
  @IsObject() sizes: Record<string, string>;
}
class WithRules {
  @IsOptional() @IsObject() qty?: Record<string, string>;
  @IsOptional() @IsInt({ each: true }) ids?: number[];
  @IsOptional() @ValidateNested({ each: true }) @Type(() => Line) lines?: Line[];
  @Allow() free?: unknown;
}
class WithZod {
  static schema = z.object({ qty: z.record(z.string(), z.int()) });
}
class WithValibot {
  static schema = v.object({ qty: v.record(v.string(), v.number()) });
}
class Renamed {
  @Expose({ name: 'order_id' }) @IsInt() orderId: number;
  @Expose({ name: 'page_size' }) @ApiProperty({ description: 'Rows.' }) @IsInt() pageSize = 20;
}

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

describe.each([...platforms, 'express with qs'])('brackets on %s', (platform) => {
  const messages = { rules: WithRules, zod: WithZod, valibot: WithValibot, 'o/:orderId': Renamed };
  let server;
  const asQuery = (path, text) => server.call('POST', `/${path}?${text}`);
  const asForm = (path, text) => server.call('POST', `/${path}`, text, FORM);

  beforeAll(async () => {
    const controllers = Object.entries(messages).map(
      ([path, message]) => class extends Endpoint<object>('POST', path, message) {},
    );
    server = await serve(
      platform,
      {
        imports: [MediatorModule.forRoot({ validation: { allowNul: true } })],
        controllers,
        providers: [echoHandler(Object.values(messages))],
      },
      (app) => platform.endsWith('qs') && app.set('query parser', 'extended'),
    );
  });
  afterAll(() => server.app.close());

  it.each([
    ['rules', 'qty[1042]=2&qty[77]=5', { qty: { 1042: '2', 77: '5' } }],
    ['rules', 'qty%5B9%5D=2&qty%5B3%5D=5', { qty: { 9: '2', 3: '5' } }],
    ['rules', 'qty[0]=2&qty[1]=5', { qty: { 0: '2', 1: '5' } }],
    ['rules', 'qty[7]=2', { qty: { 7: '2' } }],
    ['rules', 'qty[007]=2&qty[7]=3&qty[x]=5', { qty: { '007': '2', 7: '3', x: '5' } }],
    ['rules', 'qty[9007199254740993]=2', { qty: { '9007199254740993': '2' } }],
    ['rules', 'qty[3][8]=2&qty[3][4]=1', { qty: { 3: { 8: '2', 4: '1' } } }],
    ['rules', 'ids[1042]=2&ids[77]=5&ids[3]=1', { ids: [1, 5, 2] }],
    [
      'rules',
      'lines[5][sizes][42]=a&lines[2][sizes][0]=b',
      { lines: [{ sizes: { 0: 'b' } }, { sizes: { 42: 'a' } }] },
    ],
    ['rules', 'free[9]=2&free[3]=5', { free: { 9: '2', 3: '5' } }],
    ['rules', 'free[1]=b&free[0]=a', { free: ['a', 'b'] }],
    ['rules', 'free=%00', { free: '\0' }],
    ['zod', 'qty[1042]=2&qty[77]=5', { qty: { 1042: 2, 77: 5 } }],
    ['zod', 'qty[1]=2&qty[0]=5', { qty: { 1: 2, 0: 5 } }],
    ['valibot', 'qty[12]=2&qty[7]=5', { qty: { 12: 2, 7: 5 } }],
  ])('reads %s: %s in a query and in a form', async (path, text, expected) => {
    expect((await asQuery(path, text)).body).toEqual(expected);
    expect((await asForm(path, text)).body).toEqual(expected);
  });

  it('gives back any nested record that was written with brackets', async () => {
    const key = fc.oneof(
      fc.nat(30).map(String),
      fc.nat().map(String),
      fc.constantFrom('a', 'é', 'b c', '1x'),
    );
    const { record } = fc.letrec((tie) => ({
      record: fc.dictionary(
        key,
        fc.oneof({ maxDepth: 2 }, fc.string({ unit: 'grapheme' }), tie('record')),
        {
          minKeys: 1,
          maxKeys: 4,
        },
      ),
    }));
    const pairsOf = (name, value) =>
      typeof value === 'string'
        ? [[name, value]]
        : Object.entries(value).flatMap(([step, inner]) => pairsOf(`${name}[${step}]`, inner));
    // Below the field, nothing says that the keys 0, 1, … are not a list.
    const keyed = (value) =>
      typeof value === 'string'
        ? value
        : Object.fromEntries(Object.entries(value).map(([k, inner]) => [k, keyed(inner)]));
    await fc.assert(
      fc.asyncProperty(record, fc.boolean(), fc.boolean(), async (qty, isForm, isReversed) => {
        const pairs = pairsOf('qty', qty);
        const text = new URLSearchParams(isReversed ? pairs.toReversed() : pairs).toString();
        const { body } = await (isForm ? asForm : asQuery)('rules', text);
        expect([Array.isArray(body.qty), keyed(body.qty)]).toEqual([false, qty]);
      }),
      { seed: 13, numRuns: Number(process.env.FUZZ_RUNS ?? 60) },
    );
  });

  it('never drops the end of a long query', async () => {
    const { status, body } = await asQuery('rules', `${'a=1&'.repeat(1000)}free=last`);
    if (platform === 'fastify') expect(body).toEqual({ free: 'last' });
    else expect([status, body.message]).toEqual([400, [expect.stringContaining('at most 1000')]]);
  });

  it('shows a renamed field once in OpenAPI, with its annotations', () => {
    const { paths } = SwaggerModule.createDocument(server.app, new DocumentBuilder().build());
    const { parameters, requestBody } = paths['/o/{orderId}'].post as any;
    expect(parameters).toMatchObject([{ name: 'orderId', schema: { type: 'integer' } }]);
    expect(requestBody.content['application/json'].schema.properties).toEqual({
      page_size: { type: 'integer', default: 20, description: 'Rows.' },
    });
  });
});

describe('the query reader', () => {
  const leavesOf = (value) =>
    typeof value === 'string' ? [value] : Object.values(value).flatMap(leavesOf);

  it('loses no value and touches no prototype, whatever the names are', () => {
    const unit = fc.constantFrom(
      ...'[ ] [ ] [] [0] [7] [a] a b 0 % %5B %E9 __proto__ [constructor]'.split(' '),
    );
    fc.assert(
      fc.property(fc.uniqueArray(fc.string({ unit, maxLength: 6 }), { maxLength: 8 }), (names) => {
        const parsed = Object.fromEntries(names.map((name, at) => [name, `${at}`]));
        const { values } = readQuery(`/?${names.map((name) => `${name}=`).join('&')}`, parsed);
        expect(leavesOf(values).sort((a, b) => a - b)).toEqual(names.map((_, at) => `${at}`));
        expect([Object.getPrototypeOf(values), Object.keys(Object.prototype)]).toEqual([
          Object.prototype,
          [],
        ]);
      }),
      { seed: 13, numRuns: Number(process.env.FUZZ_RUNS ?? 2000) },
    );
  });

  it('cuts a name of any depth at one level more than a message may have', () => {
    const name = `a${'[b]'.repeat(200_000)}`;
    expect(JSON.stringify(expandBrackets({ [name]: '' }, [name])).split('{')).toHaveLength(67);
  });
});
