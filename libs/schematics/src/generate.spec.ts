import { fileURLToPath } from 'node:url';
import { HostTree } from '@angular-devkit/schematics';
import { generate } from './generate.js';
import { nestAdd } from './root-module.js';

// The consumer suite runs the generators through the Nest CLI, and compiles what they write.
const templates = fileURLToPath(new URL('../templates', import.meta.url));
const moduleWith = (metadata) =>
  `import { Module } from '@nestjs/common';\n\n@Module(${metadata})\nexport class AppModule {}\n`;

function project(files = {}) {
  const tree = new HostTree();
  const all = { 'package.json': '{}', 'src/app.module.ts': moduleWith('{}'), ...files };
  for (const [path, text] of Object.entries(all)) if (text !== null) tree.create(path, text);
  return tree;
}

async function run(kind, options, files = {}) {
  const tree = project(files);
  const warnings = [];
  await generate(kind, options, templates)(tree, { logger: { warn: (w) => warnings.push(w) } });
  const created = [];
  tree.visit((path) => /\.(module\.ts|json|template)$/.test(path) || created.push(path));
  return { created: created.sort(), warnings, read: (path) => tree.read(path).toString() };
}

describe('where files go', () => {
  it.each([
    [{ name: 'orders/timing' }, '/src/orders/timing/timing'],
    [{ name: 'orders\\SlowCalls', flat: true }, '/src/orders/slow-calls'],
    [{ name: 'timing-pipeline', path: './a/b/' }, '/src/a/b/timing/timing'],
    [{ name: 'timing', path: '--path=a' }, '/src/a/timing/timing'],
    [{ name: 'timing', sourceRoot: 'apps/api/src' }, '/apps/api/src/timing/timing'],
  ])('%j', async (options, stem) => {
    const { created } = await run('pipeline', options);
    expect(created).toEqual([`${stem}.pipeline.spec.ts`, `${stem}.pipeline.ts`]);
  });

  it('follows nest-cli.json and the spec options', async () => {
    const files = { 'nest-cli.json': '{ "sourceRoot": "lib" }' };
    const bare = await run('pipeline', { name: 'a', flat: true, spec: false }, files);
    const named = await run('pipeline', { name: 'a', flat: true, specFileSuffix: 'test' }, files);
    expect(bare.created).toEqual(['/lib/a.pipeline.ts']);
    expect(named.created).toContain('/lib/a.pipeline.test.ts');
  });

  it.each([
    ['{ "type": "module" }', "'./pay.command.js'"],
    ['{}', "'./pay.command'"],
  ])('follows the module format of %s', async (manifest, specifier) => {
    const { read } = await run('command', { name: 'pay' }, { 'package.json': manifest });
    expect(read('src/pay/pay.handler.ts')).toContain(specifier);
  });
});

describe('registering', () => {
  const app = async (text) =>
    (await run('pipeline', { name: 'a' }, { 'src/app.module.ts': text })).read('src/app.module.ts');

  it.each([
    ['{}', '{\n  providers: [APipeline],\n}'],
    ['{ imports: [] }', '{ imports: [], providers: [APipeline] }'],
    ['{ providers: [B] }', '{ providers: [B, APipeline] }'],
    ["{ 'providers': [/* none */] }", "{ 'providers': [APipeline/* none */] }"],
    ['{ providers: [\n  B, // b\n] }', '{ providers: [\n  B, // b\n  APipeline,\n] }'],
    ['{ providers: [\n\tB // b\n] }', '{ providers: [\n\tB, // b\n\tAPipeline\n] }'],
    ['{ providers }', '{ providers: [...providers, APipeline] }'],
    ['{ ...base, providers: all() }', '{ ...base, providers: [...all(), APipeline] }'],
  ])('extends %j', async (before, after) => {
    expect(await app(moduleWith(before))).toContain(`@Module(${after})`);
  });

  it('keeps a byte-order mark, CRLF, quotes and comments', async () => {
    const head = '\uFEFFimport { Module } from "@nestjs/common" // é\r\n';
    expect(await app(`${head}@Module({ providers: [\r\n  B,\r\n] })\r\nclass M {}`)).toBe(
      `${head}import { APipeline } from "./a/a.pipeline"\r\n` +
        '@Module({ providers: [\r\n  B,\r\n  APipeline,\r\n] })\r\nclass M {}',
    );
  });

  it('uses the nearest module, and gives the root module ActionsModule for a route', async () => {
    const files = { 'src/x/x.module.ts': moduleWith('{}'), 'src/x/y.module.ts': moduleWith('{}') };
    const { read } = await run('query', { name: 'x/deep/get', path: '--action' }, files);
    expect(read('src/x/x.module.ts')).toContain(
      'providers: [GetHandler],\n  controllers: [GetAction]',
    );
    expect(read('src/app.module.ts')).toContain('imports: [ActionsModule.forRoot()]');
  });

  it('gives the root module SagasModule for a saga, and names the modules that it lacks', async () => {
    const { created, read, warnings } = await run('saga', { name: 'orders/fulfilment-saga' });
    expect(created.map((path) => path.replace('/src/orders/fulfilment/fulfilment', ''))).toEqual([
      '.events.ts',
      '.saga.spec.ts',
      '.saga.ts',
    ]);
    expect(read('src/app.module.ts')).toMatch(/\[FulfilmentSaga\].*\[SagasModule.forRoot\(\)\]/s);
    expect(warnings).toEqual([
      expect.stringContaining('needs JobsModule.'),
      expect.stringContaining('needs PostgresModule or MikroOrmMediatorModule.'),
    ]);

    const imports = `import { JobsModule } from 'a';\nimport { PostgresModule } from 'b';\n`;
    const files = { 'src/app.module.ts': imports + moduleWith('{}') };
    expect((await run('saga', { name: 'a' }, files)).warnings).toEqual([]);
  });

  it('leaves modules alone with skipImport, and says so when there is none', async () => {
    const skipped = await run('action', { name: 'a', skipImport: true });
    const none = await run('action', { name: 'a' }, { 'src/app.module.ts': null });
    expect(skipped.read('src/app.module.ts')).toBe(moduleWith('{}'));
    expect(none.warnings).toEqual([expect.stringContaining('Add AAction to your controllers')]);
  });
});

it("prefers the project's own template", async () => {
  const own = {
    'templates/nestjs-mediator/command.ts.template': '// {{ className }} $& {{route}}',
  };
  const { read } = await run('command', { name: 'orders/pay' }, own);
  expect(read('src/orders/pay/pay.command.ts')).toBe('// Pay $& orders/pay');
  expect(read('src/orders/pay/pay.handler.ts')).toContain('@CommandHandler(Pay)');
});

describe('refusals', () => {
  it.each([
    ...['', '1st', 'a/', 'a--b', 'a.b', "a');x('", 'é', 'a\n'].map((name) => [
      { name },
      /cannot name/,
    ]),
    ...['../a', '/a', "o'/a", 'a//b'].map((name) => [{ name }, /not a folder under/]),
    [{ name: 'a', path: 'x/../..' }, /not a folder under/],
    [{ name: 'a'.repeat(201) }, /more than 200/],
    [{ name: 'promise' }, /hide the global/],
    [{ name: 'command' }, /define Command twice/],
    [{ name: 'a', specFileSuffix: '../x' }, /cannot end a file name/],
    [{ name: 'a', language: 'js' }, /write TypeScript/],
  ])('%j', async (options, message) => {
    await expect(run('command', options)).rejects.toThrow(message);
  });

  it.each([
    [{ 'src/a/a.handler.spec.ts': '' }, /src\/a\/a\.handler\.spec\.ts already exists/],
    [{ 'src/app.module.ts': moduleWith('metadata') }, /no @Module.*--skip-import/],
    [{ 'src/app.module.ts': moduleWith('{ ...base }') }, /spread object/],
    [{ 'src/app.module.ts': `class AHandler {}${moduleWith('{}')}` }, /already in use/],
    [{ 'src/a/x.module.ts': '', 'src/a/y.module.ts': '' }, /several modules/],
    [{ 'templates/nestjs-mediator/command.ts.template': '{{toString}}' }, /not a placeholder/],
  ])('in a project with %j', async (files, message) => {
    await expect(run('command', { name: 'a' }, files)).rejects.toThrow(message);
  });

  it('of a route for anything but a command or query', async () => {
    await expect(run('pipeline', { name: 'a', action: true })).rejects.toThrow('Leave it out');
  });
});

describe('nest add', () => {
  function add(files, path = 'src/app.module.ts') {
    const tree = project(files);
    void nestAdd({})(tree, {});
    return tree.readText(path);
  }

  it('imports the module, also into a minimal app', () => {
    const minimal = { 'src/app.module.ts': null, 'src/main.ts': moduleWith('{}') };
    expect(add({})).toContain('imports: [MediatorModule.forRoot()]');
    expect(add(minimal, 'src/main.ts')).toContain("{ MediatorModule } from 'nestjs-mediator'");
  });

  it('changes nothing when another module imports it', () => {
    const core = { 'src/core/core.module.ts': "import { MediatorModule } from 'nestjs-mediator';" };
    expect(add(core)).toBe(moduleWith('{}'));
  });

  it('says what to do when there is no root module', () => {
    expect(() => add({ 'src/app.module.ts': null })).toThrow('src has no root module');
  });
});
