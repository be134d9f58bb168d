import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { startTemporaryServer } from '../support/temporary-server.js';
import { Project, tarball } from './project.js';

describe('a TypeORM 0.3 app on Nest 11 (CommonJS, TypeScript 5, Node 20.19)', () => {
  const project = new Project('nest-11-typeorm');
  let server;
  const serve = () => assert.match(project.run('node', 'dist/main.js', server.url), /as expected/);

  before(async () => {
    project.copyFixture('nest-11-typeorm');
    project.copyFixture('nest-11/tsconfig.json', 'tsconfig.json');
    project.install(tarball);
    assert.match(project.run('node', '--version'), /^v20\.19\./);
    project.run('tsc');
    server = await startTemporaryServer();
  });
  after(() => server?.remove());

  it('commits, rolls back, replays a key and keeps tenants apart over HTTP', serve);

  it('does so on the oldest pg that TypeORM takes', () => {
    project.install('pg@8.5.1');
    serve();
  });
});
