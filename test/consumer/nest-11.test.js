import assert from 'node:assert/strict';
import { before, describe, it } from 'node:test';
import { itGenerates } from './generators.js';
import { Project, tarball } from './project.js';

describe('a Nest 11 project (CommonJS, TypeScript 5, Node 20.19)', () => {
  const project = new Project('nest-11');

  before(() => {
    project.copyFixture('nest-11');
    project.copyFixture('dispatch', 'src');
    project.install(tarball);
    assert.match(project.run('node', '--version'), /^v20\.19\./);
  });

  itGenerates(project);

  it('dispatches, validates an action and passes the generated specs under plain Jest', () => {
    assert.match(project.run('jest', '--runInBand', 'src/'), /Test Suites: 12 passed/);
  });

  it('passes the suite of the @nestjs/cqrs bridge on version 11', () => {
    project.copyFixture('../../cqrs/portable', 'bridge');
    assert.match(project.run('jest', '--runInBand', 'bridge/'), /Test Suites: 1 passed/);
  });

  it('does all of that on the oldest peers', () => {
    project.installOldestPeers();
    assert.match(project.run('jest', '--runInBand'), /Test Suites: 13 passed/);
    project.run('nestjs-mediator', 'check');
  });
});
