import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { buildMessage, Mediator, MediatorModule } from 'nestjs-mediator';
import { ActionsModule, Endpoint } from 'nestjs-mediator/actions';
import { run } from '../../libs/cli/src/cli.js';
import { platforms, serve } from '../actions/http-app.js';
import { useClusters } from '../jobs/harness.js';
import { settle } from '../support/settle.js';
import { Address, Echo, Hook, Label, Mail, messages, received } from './messages.module.js';

const make = (type, fields) => Object.assign(new type(), fields);
const march = new Date('2026-03-01');
const refused = (words) => ({ refusal: expect.stringContaining(words) });
const each = (name, libraries, ...rows) =>
  libraries.flatMap((library) => rows.map((row) => [`${name}.${library}`, ...row]));

// A message, what is sent (a query string, or else JSON), and the handler's fields or the refusal.
const ROWS = [
  ...each(
    'flag',
    ['zod', 'zod3', 'mini', 'valibot'],
    ['active=true', { active: true }],
    ['active=no', { active: false }],
    [{ active: 'true' }, { active: true }],
  ),
  ...each(
    'trimmed',
    ['zod', 'zod3', 'whole'],
    ['n=5', { n: 5 }],
    ['n=', {}],
    ['n=five', refused('n')],
    [{ n: '5' }, refused('n')],
    [{ at: '2026-03-01' }, { at: march }],
  ),
  ['ship', { to: { zip: '12' } }, { to: make(Address, { zip: 13 }) }],
  ['ship', { to: { zip: 'a' } }, refused('to.zip')],
  ['renamed', { on: 'true', isAdmin: true }, { active: true }],
  ...each(
    'pay',
    ['zod', 'zod3', 'valibot'],
    [{ by: 'card', discount: 100 }, { by: 'card' }],
    ['by=card&discount=many', { by: 'card' }],
    ['by=voucher&discount=5', { by: 'voucher', discount: 5 }],
    [{ by: 'voucher', discount: 100 }, refused('discount')],
  ),
  ...each(
    'filter',
    ['zod', 'zod3', 'valibot'],
    [
      { on: 'due', value: '2026-03-01' },
      { on: 'due', value: march },
    ],
    [
      { on: 'name', value: '2026-03-01' },
      { on: 'name', value: '2026-03-01' },
    ],
    ['on=count&value=7', { on: 'count', value: 7 }],
    ['on=name&value=7', { on: 'name', value: '7' }],
  ),
  ['update', {}, {}],
  ['update', { email: 5 }, refused('email')],
  ['update', { isAdmin: true }, refused('isAdmin should not exist')],
  [
    'notify',
    { target: { address: 'a@b.example' }, kind: 'mail' },
    { kind: 'mail', target: make(Mail, { address: 'a@b.example' }) },
  ],
  [
    'notify',
    'kind=hook&target={"url":"https://b.example"}',
    { kind: 'hook', target: make(Hook, { url: 'https://b.example' }) },
  ],
  ['notify', { kind: 'mail', target: { url: 'https://b.example' } }, refused('target.url')],
  ['page', 'page_size=5', { pageSize: 5, isAdmin: false }],
  ['page', 'pageSize=6', { pageSize: 6, isAdmin: false }],
  ['page', { page_size: 5, pageSize: 6 }, { pageSize: 5, isAdmin: false }],
  ['page', {}, { pageSize: 20, isAdmin: false }],
  ['page', { isAdmin: true }, refused('isAdmin should not exist')],
  [
    'translate',
    { labels: { 7: { text: ' a ' } }, ids: [1, '2', 1] },
    { labels: new Map([['7', make(Label, { text: 'a' })]]), ids: new Set([1, 2]) },
  ],
  ['translate', { labels: { en: {} } }, refused('labels.en.text must be a string')],
  ['translate', { labels: [] }, refused('labels must be an object')],
  ...each(
    'search',
    ['rules', 'zod', 'valibot'],
    ['page=&from=&until=&open=&level=&order=&q=', { page: 1, q: '' }],
    [{ page: '' }, refused('page')],
    [
      'from=2026-03-01T09:30:00+01:00&until=2026-03-01T09:30:00+01:00',
      { page: 1, from: new Date('2026-03-01T08:30:00Z'), until: '2026-03-01T09:30:00+01:00' },
    ],
    ['level=1', { page: 1, level: 1 }],
    ['level=High', refused('level must be one of the following values: 0, 1')],
    [{ level: 'High' }, { refusal: expect.stringMatching(/level.*0.*1/) }],
    [{ q: 'a\0' }, refused('q must be text without the NUL character')],
    ['q=a%00', refused('q must be text without the NUL character')],
  ),
  ...each(
    'list',
    ['stores', 'computes'],
    ['sku=A', { sku: 'A', limit: 20, sort: 'name' }],
    [
      { sku: 'A', limit: 5 },
      { sku: 'A', limit: 5, sort: 'name' },
    ],
  ),
  ['list.stores', 'limit=', refused('sku must be a string')],
];
const isText = ([, sent]) => typeof sent === 'string';
const pairsOf = (query) => [...new URLSearchParams(query)];

/** What the handler got, or the refusal that `send` resolves to. */
async function outcomeOf(name, send) {
  received.length = 0;
  const refusal = await send();
  if (refusal !== undefined) return received.length === 0 ? { refusal } : received;
  expect(received).toEqual([expect.any(messages[name])]);
  return { ...received[0] };
}

describe.each(platforms)('on %s', (platform) => {
  let server;
  beforeAll(async () => {
    const controllers = Object.entries(messages).flatMap(([name, type]) =>
      ['GET', 'POST'].map((method) => class extends Endpoint(method, name, type) {}),
    );
    const imports = [MediatorModule, ActionsModule];
    server = await serve(platform, { imports, controllers, providers: [Echo] });
  });
  afterAll(() => server.app.close());

  const request =
    (...args) =>
    async () => {
      const { status, body } = await server.call(...args);
      expect([200, 201, 400]).toContain(status);
      return status === 400 ? body.message.join() : undefined;
    };

  it.each(ROWS)('%s takes %j', async (name, sent, expected) => {
    const form = { 'content-type': 'application/x-www-form-urlencoded' };
    const requests =
      typeof sent === 'string'
        ? [request('GET', `/${name}?${sent}`), request('POST', `/${name}`, sent, form)]
        : [request('POST', `/${name}`, sent)];
    for (const send of requests) expect(await outcomeOf(name, send)).toStrictEqual(expected);
  });

  it('picks a class or a branch by a key from another part of the request', async () => {
    const target = { address: 'a@b.example' };
    expect(await outcomeOf('notify', request('POST', '/notify?kind=mail', { target }))).toEqual({
      kind: 'mail',
      target,
    });
    const send = request('POST', '/filter.zod?on=due', { value: '2026-03-01' });
    expect(await outcomeOf('filter.zod', send)).toEqual({ on: 'due', value: march });
  });

  it('documents exposed names, maps and what a preprocess leads to', () => {
    const { paths }: any = SwaggerModule.createDocument(server.app, new DocumentBuilder().build());
    const bodyOf = (path) => paths[path].post.requestBody.content['application/json'].schema;
    expect(paths['/page'].get.parameters).toMatchObject([
      { name: 'page_size', in: 'query', schema: { type: 'integer', default: 20 } },
    ]);
    expect(Object.keys(bodyOf('/page').properties)).toEqual(['page_size']);
    expect(bodyOf('/translate').properties.labels).toMatchObject({
      type: 'object',
      additionalProperties: { required: ['text'] },
    });
    expect(bodyOf('/flag.zod').properties.active.type).toBe('boolean');
    expect(JSON.stringify(paths)).not.toContain('"x-');
  });

  if (platform === 'express') {
    it.each(ROWS.filter((row) => !isText(row)))(
      '%s takes %j through its channel',
      async (name, sent, expected) => {
        const send = () =>
          server.app
            .get(Mediator)
            .sendToChannel(name, sent)
            .then(
              () => undefined,
              (error) => error.message,
            );
        expect(await outcomeOf(name, send)).toStrictEqual(expected);
      },
    );
  }
});

// Each command line starts an app, so one schema library stands for all.
it.each(ROWS.filter(([name]) => !/zod3|mini|valibot/.test(name)))(
  '%s takes %j on the command line',
  async (name, sent, expected) => {
    const module = fileURLToPath(new URL('messages.module.ts', import.meta.url));
    const options =
      typeof sent === 'string'
        ? pairsOf(sent).map(([key, value]) => `--${key}=${value}`)
        : ['--data', JSON.stringify(sent)];
    const send = async () => {
      let errors = '';
      const status = await run(['--module', module, 'send', name, ...options], {
        cwd: process.cwd(),
        stdin: () => Readable.from([]),
        out: () => {},
        err: (text) => (errors += text),
        colour: false,
      });
      return status === 0 ? undefined : errors;
    };
    expect(await outcomeOf(name, send)).toStrictEqual(expected);
  },
);

describe('as a job', () => {
  const withCluster = useClusters();

  it(
    'gives the handler the same, with its schema applied once',
    withCluster(async ({ start }) => {
      const { app, mediator } = await start([Echo]);
      const rows = ROWS.filter(([, , expected]) => !('refusal' in expected));
      received.length = 0;
      for (const [name, sent] of rows) {
        const text = typeof sent === 'string';
        const data = text ? Object.fromEntries(pairsOf(sent)) : sent;
        await mediator.enqueue(buildMessage(messages[name], data, { text }));
      }
      await settle(app);
      const left = received.map((message) => [message.constructor, { ...message }]);
      for (const [name, , expected] of rows)
        expect(left).toContainEqual([messages[name], expected]);
      expect(left).toHaveLength(rows.length);
    }),
  );

  it(
    'gives a default to a field that the stored job lacks',
    withCluster(async ({ start, sql, schema }) => {
      const { mediator } = await start([Echo], { worker: false });
      await mediator.enqueue(buildMessage(messages['list.stores'], { sku: 'A', limit: 5 }));
      await sql(`update ${schema}.job set data = data #- '{payload,limit}'`);
      received.length = 0;
      await settle((await start([Echo])).app);
      expect(received).toEqual([{ sku: 'A', limit: 20, sort: 'name' }]);
    }),
  );
});
