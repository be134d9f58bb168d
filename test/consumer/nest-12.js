import assert from 'node:assert/strict';
import { join } from 'node:path';
import { before, describe, it } from 'node:test';
import { startTemporaryServer } from '../support/temporary-server.js';
import { itGenerates } from './generators.js';
import { checkout, manifest, Project, tarball } from './project.js';

/** Tries the package in a project made by `nest new`, which has none of the optional peers. */
export function describeNewProject(type, passedTests) {
  describe(`a new Nest 12 project (${type})`, () => {
    const project = new Project(type);

    before(() => {
      const nest = join(checkout, 'node_modules/@nestjs/cli/bin/nest.js');
      const flags = '--skip-install --skip-git --skip-skills --no-observe -p npm'.split(' ');
      new Project('.').run('node', nest, 'new', type, '--type', type, ...flags);

      // The same Nest as in the checkout, so that a new release cannot fail an unrelated change.
      const settings = JSON.parse(project.read('package.json'));
      delete settings.devDependencies['@nestjs/mau'];
      for (const list of [settings.dependencies, settings.devDependencies]) {
        for (const name of Object.keys(list).filter((key) => key.startsWith('@nestjs/'))) {
          list[name] = manifest.devDependencies[name] ?? list[name];
        }
      }
      project.write('package.json', JSON.stringify(settings, null, 2));
      project.install(tarball);
      project.copyFixture('dispatch', 'src');
    });

    itGenerates(project);

    it('formats with --format, and exits with 1 on a bad name', () => {
      const generate = ['nest', 'g', '-c', 'nestjs-mediator', 'command'];
      project.run(...generate, 'a-name-so-long-that-lines-must-wrap', '--no-spec', '--format');
      project.run('prettier', '--check', 'src/a-name-so-long-that-lines-must-wrap');
      assert.equal(project.attempt(...generate, '1st').status, 1);
    });

    it('type-checks and lints, specs included', () => {
      project.write('tsconfig.check.json', '{ "extends": "./tsconfig.json", "include": ["src"] }');
      project.run('tsc', '--noEmit', '-p', 'tsconfig.check.json');
      project.run('oxlint', '--type-aware', 'src');
    });

    it('dispatches, and passes the generated specs, under its own test runner', () => {
      assert.match(project.run('npm', 'test'), passedTests);
    });

    it('does so on the oldest peers too', () => {
      project.installOldestPeers();
      assert.match(project.run('npm', 'test'), passedTests);
      project.run('nestjs-mediator', 'check');
    });

    it('follows jobs with settle and advance under its own test runner', async () => {
      project.install(`pg-boss@${manifest.devDependencies['pg-boss']}`);
      project.copyFixture('flows', 'src');
      const server = await startTemporaryServer();
      try {
        project.write('database-url.txt', server.url);
        project.run('tsc', '--noEmit', '-p', 'tsconfig.check.json');
        assert.match(project.run('npm', 'test', '--', 'flows'), /Tests:? +2 passed/);
      } finally {
        await server.remove();
      }
    });
  });
}
