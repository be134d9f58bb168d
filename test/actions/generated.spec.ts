import 'reflect-metadata';
import { HostTree } from '@angular-devkit/schematics';
import * as classValidator from 'class-validator';
import * as mediator from 'nestjs-mediator';
import { Endpoint } from 'nestjs-mediator/actions';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';
import { transformSync } from '@swc/core';
import * as valibot from 'valibot';
import * as zod from 'zod';
import { generate } from '../../libs/schematics/src/generate.js';
import { echoHandler, platforms, serve } from './http-app.js';

const templates = fileURLToPath(new URL('../../libs/schematics/templates', import.meta.url));
const libraries = { 'class-validator': classValidator, zod, valibot, nothing: {} };

/** The message that the generator writes in a project that has this one library. */
async function generated(kind, library) {
  const tree = new HostTree();
  tree.create('package.json', JSON.stringify({ dependencies: { [library]: '*' } }));
  await generate(kind, { name: `${library}/${kind}/pay`, skipImport: true }, templates)(tree, {});
  const { code } = transformSync(tree.readText(`src/${library}/${kind}/pay/pay.${kind}.ts`), {
    swcrc: false,
    module: { type: 'commonjs', importInterop: 'none' },
    jsc: {
      target: 'es2023',
      parser: { syntax: 'typescript', decorators: true },
      transform: { legacyDecorator: true, decoratorMetadata: true },
    },
  });
  const installed = { 'nestjs-mediator': mediator, [library]: libraries[library] };
  const exports: any = {};
  compileFunction(code, ['exports', 'require'])(exports, (name) => installed[name]);
  return exports.Pay;
}

describe.each(platforms)('a generated message on %s', (platform) => {
  const cases = Object.keys(libraries).flatMap((name) => [`command/${name}`, `query/${name}`]);
  let server;

  beforeAll(async () => {
    const messages = await Promise.all(cases.map((each) => generated(...each.split('/'))));
    server = await serve(platform, {
      imports: [mediator.MediatorModule],
      controllers: cases.map((path, at) => class extends Endpoint('POST', path, messages[at]) {}),
      providers: [echoHandler(messages)],
    });
  });
  afterAll(() => server.app.close());

  it.each(cases)('has a rule for its id: %s', async (path) => {
    const post = (body) => server.call('POST', `/${path}`, body);
    expect(await post({ id: '7' })).toMatchObject({ status: 201, body: { id: '7' } });
    for (const body of [undefined, {}, { id: { a: 1 } }, { id: 7 }, { id: '' }, { id: null }]) {
      const answer = await post(body);
      expect([answer.status, Object.keys(answer.body.errors ?? {})]).toEqual([400, ['id']]);
    }
    expect((await post({ id: '7', admin: true })).status).toBe(400);
  });
});
