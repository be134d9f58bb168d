import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { FailedJobs, Mediator } from 'nestjs-mediator';
import { findRootModule } from '../../libs/cli/src/app/find-module.js';
import { run } from '../../libs/cli/src/cli.js';
import { createDatabase } from '../support/postgres.js';
import { execArgv } from '../support/typescript-process.js';
import { settle } from '../support/settle.js';
import * as jobsApp from './fixtures/jobs.module.js';
import { AppModule, trail } from './fixtures/shop.module.js';

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url));
const SHOP = pathOf('fixtures/shop.module.ts');
const folder = mkdtempSync(join(tmpdir(), 'mediator-cli-'));

beforeEach(() => {
  trail.length = 0;
  jest.spyOn(console, 'log').mockImplementation(() => {});
});
afterAll(() => rmSync(folder, { recursive: true }));

/** Runs a command line in this process. */
async function cli(line, { module = SHOP, input = [] as any, colour = false } = {}) {
  const result = { status: -1, out: '', err: '' };
  const argv = [...(module ? ['--module', module] : []), ...line.split(' ').filter(Boolean)];
  result.status = await run(argv, {
    cwd: folder,
    stdin: () => Readable.from(input),
    out: (text) => (result.out += text),
    err: (text) => (result.err += text),
    colour,
  });
  return result;
}

async function json(line, options?) {
  const { status, out, err } = await cli(line, options);
  expect({ status, err }).toMatchObject({ status: 0 });
  return JSON.parse(out);
}

function write(root, files) {
  for (const [name, content] of Object.entries<any>(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

const lines = (...all) => `${all.join('\n')}\n`;

describe('an app with a handler and the bridge missing', () => {
  const module = pathOf('fixtures/unbridged.module.ts');

  it('lists its @EventsHandler classes', async () => {
    expect((await cli('list --events', { module })).out).toMatch(
      /Paid +Thank +AppModule +- +EventBus \(no bridge\)/,
    );
    expect((await json('list --json', { module })).eventsHandlers).toEqual([
      { event: 'Paid', handler: 'Thank', module: 'AppModule', bridged: false },
    ]);
  });

  it('passes check, and fails it under --strict', async () => {
    expect((await cli('check', { module })).status).toBe(0);
    const { status, err } = await cli('check --strict', { module });
    expect(status).toBe(1);
    expect(err).toMatch(/PayAction.*sends Pay, which has no handler[^]*does not reach.*Thank/);
  });
});

describe('inspection', () => {
  it('lists in aligned tables, with colour only when the terminal has it', async () => {
    const plain = await cli('list --events --actions');
    expect(plain).toEqual({
      status: 0,
      err: '',
      out: lines(
        'Events (1, with 2 subscribers)',
        '  EVENT         SUBSCRIBER      MODULE        PRIORITY  DELIVERY    PIPELINES',
        '  OrderCreated  RestockHandler  OrdersModule  5         inline      Timing',
        '  OrderCreated  SendReceipt     OrdersModule  0         background  Timing',
        '',
        'Actions (1)',
        '  METHOD  PATH         NAME           ACTION             MESSAGE      PIPELINES',
        '  POST    /api/orders  orders.create  CreateOrderAction  CreateOrder  Throttle',
      ),
    });
    const { out } = await cli('list --events --actions', { colour: true });
    expect(out).not.toBe(plain.out);
    expect(stripVTControlCharacters(out)).toBe(plain.out);
    const all = (await cli('list')).out;
    expect(all).toMatch(/^Handlers \(5\)\n.*\n +echo +command +EchoHandler/);
    expect(all).toMatch(
      /orders.create .* Timing, PermissionPipeline, ValidationPipeline, CheckStock\n/,
    );
  });

  it('lists as JSON the plan that the running app dispatches by', async () => {
    const listed = await json('list --json');
    const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
    const { handlers, subscribers } = await app.get(Mediator).describe();
    await app.close();
    expect(new Set(listed.handlers)).toEqual(new Set(handlers));
    expect(listed.events).toEqual([{ name: 'OrderCreated', message: 'OrderCreated', subscribers }]);
    expect(Object.keys(await json('list --handlers --json'))).toEqual(['handlers', 'optionsKnown']);
  });

  it('explains a chain in order, by either name, with origins and what was skipped', async () => {
    const { out } = await cli('explain orders.create');
    expect(out).toBe(
      lines(
        'orders.create (CreateOrder): command',
        '  1.  Timing              pipelines.global',
        '  2.  PermissionPipeline  permission stage',
        '  3.  ValidationPipeline  validation stage',
        '  4.  CheckStock          @Pipeline on CreateOrderHandler',
        '  5.  CreateOrderHandler  handler in OrdersModule, singleton',
        `  6.  StoreOrder          internal handler of 'orders."store"'`,
        '  -   Audit               pipelines.command, skipped by @SkipGlobalPipelines',
        '',
        'Before that, from POST /api/orders',
        '  -  Throttle           @Pipeline on CreateOrderAction',
        '  -  CreateOrderAction  action',
      ),
    );
    expect((await cli('explain CreateOrder')).out).toBe(out);
    expect((await cli('explain OrderCreated')).out).toMatch(
      /RestockHandler: priority 5, inline\n.*Timing.*SendReceipt: priority 0, background\n.*Timing/s,
    );
  });

  it('draws routes, messages, handlers, channels and subscribers, with names as text', async () => {
    const { out } = await cli('graph');
    const labels = Object.fromEntries(
      [...out.matchAll(/^ +(n\d+)[[({>/]+"([^"]*)"[\])}/]+$/gm)].map(([, ...pair]) => pair),
    );
    const edges = [...out.matchAll(/(n\d+) -.*?(n\d+)$/gm)].map(
      ([, from, to]) => `${labels[from]} → ${labels[to]}`,
    );
    expect(out).toMatch(/^flowchart LR\n/);
    expect(edges.sort()).toEqual([
      'CreateOrderHandler → orders.#34;store#34;',
      'OrderCreated → RestockHandler',
      'OrderCreated → SendReceipt',
      'POST /api/orders → orders.create',
      'Restock → RestockHandler',
      'Totals → TotalsHandler',
      'WhoAmI → WhoAmIHandler',
      'echo → EchoHandler',
      'orders.#34;store#34; → StoreOrder',
      'orders.create → CreateOrderHandler',
    ]);
  });

  it.each(['', ' --boot'])(
    'check%s passes a sound app, and fails with the whole report',
    async (boot) => {
      expect(await cli(`check --strict${boot}`)).toEqual({
        status: 0,
        out: 'No problems in 5 handlers, 2 subscribers, 1 action.\n',
        err: '',
      });
      expect(await cli(`check --export FaultyModule${boot}`)).toEqual({
        status: 1,
        out: '',
        err: expect.stringMatching(
          /^.*2 problems:\n  1\. .*two handlers.*\n  2\. .*two handlers.*\n$/,
        ),
      });
    },
  );

  it.each(['list', 'explain WhoAmI', 'graph', 'check', 'send WhoAmI --help'])(
    '%s starts no provider',
    async (line) => {
      expect(await cli(`${line} --export OfflineModule`)).toMatchObject({ status: 0, err: '' });
      expect(trail).toEqual([]);
    },
  );

  it('does not start GraphQLModule either, which asks to run in preview mode', async () => {
    const module = pathOf('fixtures/graphql.module.ts');
    expect(await cli('check', { module })).toMatchObject({ status: 0, err: '' });
    expect((await cli('check --boot', { module })).err).toMatch(/the factory ran/);
  });

  it('takes a root module from createAppModule(), and calls no other export', async () => {
    const module = pathOf('fixtures/dynamic.module.ts');
    expect((await cli('check', { module })).out).toMatch(/No problems in 5 handlers/);
    expect((await cli('check --export default', { module })).err).toMatch(
      /no module named default/,
    );
  });

  it('says when the options come from a factory, and reads them with --boot', async () => {
    for (const line of ['list', 'explain WhoAmI', 'graph', 'check']) {
      expect(await cli(`${line} --export FactoryModule`)).toMatchObject({
        status: 0,
        err: expect.stringMatching(/factory.*--boot/),
      });
    }
    expect((await cli('check --strict --export FactoryModule')).status).toBe(1);
    expect(await cli('explain WhoAmI --boot --export FactoryModule')).toMatchObject({
      err: '',
      out: expect.stringMatching(/1\. +Timing +pipelines.global/),
    });
    expect(trail).toEqual(['constructed', 'closed']);
  });
});

describe('send', () => {
  const order = 'send orders.create --as system';

  it('converts fields, runs the full chain and background work, and closes the app', async () => {
    expect(
      await json(`${order} --sku 007 --quantity=3 --gift-wrap --tags a --tags b -- --tenant t`),
    ).toEqual({
      sku: '007',
      quantity: 3,
      giftWrap: true,
      tags: ['a', 'b'],
      tenant: 't',
    });
    expect(trail.slice(1, 3)).toEqual(['Timing', 'CheckStock']);
    expect(trail).toEqual(expect.arrayContaining(['receipt', 'closed']));
  });

  it('lets a field override --data', async () => {
    expect(await json(`${order} --data {"sku":"a","quantity":2} --sku b`)).toEqual({
      sku: 'b',
      quantity: 2,
    });
  });

  it('sets the tenant and the principal, and neither by default', async () => {
    expect(await json('send WhoAmI')).toEqual({});
    expect(
      await json(
        'send WhoAmI --tenant acme --tenant spaceId=7 --as ann --permission a --permission b',
      ),
    ).toEqual({
      tenant: { id: 'acme', spaceId: '7' },
      principal: { id: 'ann', permissions: ['a', 'b'] },
    });
    expect(await json('send CreateOrder --sku a --as ann --permission orders.write')).toMatchObject(
      { sku: 'a' },
    );
  });

  it('prints nothing as null, a channel reply as it is, and a stream line by line', async () => {
    expect(await json('send Restock')).toBeNull();
    expect(await json('send echo --data [1,"9007199254740993",1e21]')).toEqual([
      1,
      '9007199254740993',
      1e21,
    ]);
    expect((await cli('send Totals')).out).toBe(
      lines('{"cents":"18446744073709551616"}', '{"skus":["a"]}'),
    );
  });

  it('lists the fields', async () => {
    const { out } = await cli('send orders.create --help');
    expect(out).toMatch(/--sku +string +required\n +--quantity +integer +optional +minimum: 1/);
    expect(out).toMatch(/--tags +string\[\] +optional.*\n +-- --tenant +string/);
  });

  const text = '{\n  "sku": "café ☕"\n}\n';
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  it.each([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a mark and CRLF', Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
    ['UTF-16LE with a mark', utf16(`\uFEFF${text}`)],
    ['UTF-16BE with a mark', utf16(`\uFEFF${text}`).swap16()],
    ['UTF-16LE', utf16(text)],
    ['UTF-16BE', utf16(text).swap16()],
  ])('reads %s from a file and from standard input', async (_, bytes) => {
    write(folder, { 'order.json': bytes });
    const input = [bytes.subarray(0, 1), bytes.subarray(1)];
    expect((await json(`${order} --data @order.json`)).sku).toBe('café ☕');
    expect((await json(`${order} --data -`, { input })).sku).toBe('café ☕');
  });

  it('stops reading input that has no end', async () => {
    const input = (function* () {
      for (;;) yield Buffer.alloc(2 ** 20, ' ');
    })();
    expect((await cli('send echo --data -', { input })).err).toMatch(/larger than 16 MiB/);
  });
});

describe('a mistake gets one line', () => {
  beforeAll(() =>
    write(folder, {
      'latin.json': Buffer.from('{\n"sku": "café"}', 'latin1'),
      'comma.json': '{\r\n"sku": "a",\r\n}',
      'empty.json': '\uFEFF',
      'main.js': '',
      'throws.cjs': 'throw new Error("no DATABASE_URL")',
      'nothing.cjs': 'exports.port = 1',
    }),
  );

  it.each(
    [
      ['', 2, /Name a command: list, explain, graph, check, send, jobs, sagas\./],
      ['lst', 2, /no command 'lst'. Use list/],
      ['constructor', 2, /no command/],
      ['list --handler', 2, /no option --handler. Did you mean --handlers/],
      ['list -j', 2, /two dashes/],
      ['list --json=no', 2, /takes no value/],
      ['list orders', 2, /'orders' is not expected/],
      ['list --export', 2, /--export needs a value/],
      ['list --export Nope', 2, /no module named Nope. Choose AppModule or/],
      ['list --export PlainModule', 1, /does not import MediatorModule/],
      ['explain', 2, /missing. Usage: nestjs-mediator explain <message>/],
      ['explain CreateOrdr', 2, /Did you mean CreateOrder/],
      ['send OrderCreated', 2, /is an event/],
      ['send orders.create --sku a', 1, /Add --as <id>.*UNAUTHENTICATED/],
      ['send orders.create --sku a --as ann', 1, /permission orders.write.*FORBIDDEN/],
      [
        'send orders.create --as system --quantity 0',
        1,
        /sku must be.*quantity must not.*VALIDATION_FAILED/,
      ],
      ['send orders.create --sku a --quantity 1,5', 1, /quantity must be an integer/],
      ['send orders.create --sku a --sku b', 1, /sku must be given once/],
      ['send orders.create --sku', 2, /--sku needs a value/],
      ['send orders.create --quantty 2', 2, /no field quantty. Did you mean --quantity/],
      ['send orders.create --__proto__ x', 1, /__proto__ should not exist/],
      ['send orders.create --data [1]', 2, /must be a JSON object/],
      ['send echo --data order.json', 2, /write --data @order.json/],
      ['send echo --data @missing.json', 2, /'missing.json' does not exist/],
      ['send echo --data @.', 2, /is a folder/],
      ['send echo --data @latin.json', 2, /not valid UTF-8 in line 2/],
      ['send echo --data @comma.json', 2, /not valid JSON: .* in line 3/],
      ['send echo --data @empty.json', 2, /is empty/],
      ['send echo --data {"id":9007199254740993}', 2, /would round/],
      ['send echo --fail', 1, /: it broke\n$/],
      ['send echo --data {"loop":1}', 1, /succeeded, but its result is not JSON/],
      ['send echo --permission a', 2, /Add --as/],
      ['send echo --tenant a --tenant b', 2, /level=id/],
      ['send echo --export OfflineModule', 1, /OfflineModule cannot start: connect ECONNREFUSED/],
      ['send Totals --enqueue', 2, /cannot be a job/],
      ['send orders.create --sku a --enqueue', 1, /Import JobsModule/],
      ['jobs failed', 1, /Import JobsModule/],
      ['jobs purge', 2, /'purge' is not expected/],
      ['jobs retry', 2, /missing/],
      ['jobs discard 1 --queue mail', 2, /takes ids, and no --queue/],
      ['jobs stats', 1, /Import JobsModule/],
      ['jobs', 2, /missing.*stats\|show/],
      ['jobs stats mail', 2, /'mail' is not expected/],
      ['jobs stats --queue mail', 2, /takes no --queue/],
      ['jobs show', 2, /missing.*jobs show <id>/],
      ['jobs pause mail default', 2, /'default' is not expected/],
      ['jobs retry 1 --all', 2, /takes ids, and no --all/],
      ['jobs retry --all --limit 5', 2, /takes no --limit/],
      ['jobs discard --all', 2, /missing/],
      ['jobs failed --limit 0', 2, /from 1 to 1000/],
      ['list', 2, /no nest-cli.json here/, ''],
      ['list', 2, /dist\/app.js is not a file/, 'dist/app.js'],
      ['list', 2, /would start the app/, 'main.js'],
      ['list', 1, /throws.cjs cannot be loaded: no DATABASE_URL/, 'throws.cjs'],
      ['list', 2, /exports no Nest module/, 'nothing.cjs'],
    ].map(([line, status, message, module]) => ({ line, status, message, module })),
  )('$line: $message', async ({ line, status, message, module }) => {
    const result = await cli(line, { module });
    expect(result).toEqual({ status, out: '', err: expect.stringMatching(message) });
    expect(result.err).toMatch(/^nestjs-mediator: .*\n$/);
  });

  it('and a stack trace with --verbose', async () => {
    expect((await cli('send echo --fail --verbose')).err).toMatch(/at .*shop\.module\.ts/);
  });
});

it('shows help and its version without an app', async () => {
  const { version } = JSON.parse(readFileSync(pathOf('../../package.json'), 'utf8'));
  expect((await cli('--version', { module: '' })).out).toBe(`${version}\n`);
  expect((await cli('--help', { module: '' })).out).toMatch(
    /list.*explain.*graph.*check.*send.*jobs/s,
  );
  expect((await cli('send -h', { module: '' })).out).toMatch(/--enqueue/);
});

describe('the default module', () => {
  const admin = {
    root: 'apps/admin',
    sourceRoot: 'apps/admin/src',
    compilerOptions: { tsConfigPath: 'apps/admin/tsconfig.app.json' },
  };
  const monorepo = {
    'nest-cli.json': JSON.stringify({
      root: 'apps/api',
      sourceRoot: 'apps/api/src',
      projects: { admin },
    }),
    'apps/admin/tsconfig.app.json': '{ "compilerOptions": { "outDir": "../../dist/apps/admin" } }',
  };
  const project = (files) =>
    write(mkdtempSync(join(folder, 'project-')), { 'nest-cli.json': '{}', ...files });

  it.each([
    ['dist/app.module.js', {}, undefined],
    ['dist/src/app.module.js', {}, undefined],
    [
      'build/app.module.js',
      {
        'tsconfig.build.json': '{ "extends": "./config/base" }',
        'config/base.json':
          '{ "compilerOptions": {\n// "outDir": "old",\n"outDir": "../build", } }',
      },
      undefined,
    ],
    ['dist/apps/api/app.module.js', monorepo, undefined],
    ['dist/apps/admin/apps/admin/src/admin.module.js', monorepo, 'admin'],
  ])('is found at %s', (built, files, name) => {
    const root = project({ ...files, [built]: '' });
    expect(relative(root, findRootModule(root, name))).toBe(join(built));
  });

  it('is missed with advice that fits', () => {
    expect(() => findRootModule(project({}), undefined)).toThrow(
      /app.module.js does not exist. Run nest build/,
    );
    expect(() => findRootModule(project({ 'dist/main.js': '' }), undefined)).toThrow(/bundled/);
    expect(() => findRootModule(project(monorepo), 'web')).toThrow(
      /no project 'web'. It has admin/,
    );
  });
});

it('enqueues and looks after the jobs of every tenant, and runs none itself', async () => {
  const database = await createDatabase();
  jobsApp.state.url = database.url;
  const options = { module: pathOf('fixtures/jobs.module.ts') };
  try {
    const ids = [];
    for (const tenant of ['acme', 'globex', 'initech']) {
      ids.push((await json(`send mail.send --to ann --enqueue --tenant ${tenant}`, options)).id);
    }
    expect((await cli('jobs failed', options)).out).toBe('No failed jobs.\n');
    expect(jobsApp.state.runs).toBe(0);

    const worker = await NestFactory.createApplicationContext(jobsApp.AppModule, { logger: false });
    await settle(worker, { allowFailures: true });
    expect(await worker.get(FailedJobs).list()).toHaveLength(3);
    await worker.close();

    const { out, err } = await cli('jobs failed --limit 1', options);
    expect(out).toMatch(/^ +ID +NAME.*\n +\S{36} +mail\.send +default .* no mailbox +\[31mann\n$/);
    expect(err).toMatch(/newest 1/);
    expect(await json('jobs failed --tenant acme --json', options)).toMatchObject([
      { id: ids[0], payload: { to: 'ann' } },
    ]);

    expect((await cli('jobs stats', options)).out).toMatch(/\n +default +0 +0 +3 +- +no\n$/);
    expect((await cli(`jobs show ${ids[0]}`, options)).out).toMatch(
      /State +failed\n +Attempts +1\n.*\n +Error +no mailbox +\[31mann\n$/,
    );
    expect(await cli('jobs show nope', options)).toMatchObject({ status: 1, out: '' });
    expect((await cli('jobs retry --tenant nobody', options)).out).toBe('Queued 0 jobs again.\n');
    expect((await cli(`jobs retry ${ids[0]}`, options)).out).toBe(`Queued ${ids[0]} again.\n`);
    expect(await cli(`jobs discard nope ${ids[1]}`, options)).toEqual({
      status: 1,
      out: `Discarded ${ids[1]}.\n`,
      err: expect.stringMatching(/No failed job has the id nope/),
    });
    expect(await json('jobs failed --json', options)).toMatchObject([{ id: ids[2] }]);

    expect((await cli('jobs pause default', options)).out).toBe('Paused default.\n');
    expect(await json('jobs stats --json', options)).toMatchObject([{ waiting: 1, paused: true }]);
    expect((await cli('jobs pause defualt', options)).err).toMatch(/no queue.*one of: default/);
    expect(await json('jobs resume default --json', options)).toEqual({
      queue: 'default',
      paused: false,
    });
    expect((await cli(`jobs cancel ${ids[0]}`, options)).out).toBe(`Cancelled ${ids[0]}.\n`);
    expect((await cli(`jobs cancel ${ids[0]}`, options)).err).toMatch(/No waiting job/);
    expect(await json(`jobs show ${ids[0]} --json`, options)).toMatchObject({ state: 'cancelled' });
    expect(await json('jobs retry --name mail.send --json', options)).toEqual({ retried: 1 });
    expect(jobsApp.state.runs).toBe(3);
  } finally {
    await database.drop();
  }
});

it("as a process, keeps the app's output off standard output and sets the exit status", async () => {
  const spawn = (...args) =>
    new Promise((resolve) => {
      const argv = [...execArgv, pathOf('../../libs/cli/src/bin.ts'), ...args];
      execFile(process.execPath, argv, (error, out, err) =>
        resolve({ status: error?.code ?? 0, out, err }),
      );
    });
  expect(await Promise.all([spawn('send', 'WhoAmI', '--module', SHOP), spawn('lst')])).toEqual([
    { status: 0, out: '{}\n', err: 'a debugging line\na warning\n' },
    { status: 2, out: '', err: expect.stringMatching(/^nestjs-mediator: .*\n$/) },
  ]);
});
