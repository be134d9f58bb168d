import assert from 'node:assert/strict';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { checkout, Project } from './project.js';

it('builds itself when it is installed from a git URL', () => {
  const project = new Project('git');
  project.write('package.json', '{ "private": true }');
  project.install(`git+${pathToFileURL(checkout).href}`);
  project.copyFixture('scripts');
  assert.equal(project.run('node', 'same-names.mjs').trim(), 'first second');
});
