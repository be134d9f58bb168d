import assert from 'node:assert/strict';
import { globSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { before, describe, it } from 'node:test';
import { buildSync } from 'esbuild';
import { replaceSpecifiers } from '../../scripts/build/module-syntax.js';
import { entries } from '../../scripts/entries.js';
import { checkout, manifest, Project, tarball } from './project.js';

const tool = (name) => join(checkout, 'node_modules/.bin', name);
const optionalPeers = Object.keys(manifest.peerDependenciesMeta);
const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

describe('the tarball, beside every peer', () => {
  const project = new Project('package');
  const installed = join(project.root, 'node_modules', manifest.name);

  before(() => {
    mkdirSync(installed, { recursive: true });
    project.run('tar', '-xzf', tarball, '-C', installed, '--strip-components=1');
    const needed = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies });
    for (const name of [...needed, '@types/node']) {
      const link = join(project.root, 'node_modules', name);
      mkdirSync(dirname(link), { recursive: true });
      symlinkSync(join(checkout, 'node_modules', name), link);
    }
    project.copyFixture('scripts');
  });

  it('is at most 450 KiB, with at most four dependencies and none from Nest', (t) => {
    const { size } = statSync(tarball);
    const dependencies = Object.keys(manifest.dependencies ?? {});
    t.diagnostic(`${Math.ceil(size / 1024)} KiB, ${dependencies.length} dependencies`);
    assert.ok(size <= 450 * 1024);
    assert.ok(dependencies.length <= 4);
    assert.ok(!dependencies.some((name) => name.startsWith('@nestjs/')));
  });

  it('holds the licence, and neither tests nor the sample', () => {
    const files = globSync('**/*', { cwd: installed });
    assert.ok(files.includes('LICENSE'));
    const stray = /\.(spec|bench)\.(js|ts|d\.ts)$|(^|\/)(apps|test|fixtures)(\/|$)/;
    assert.deepEqual(
      files.filter((file) => stray.test(file)),
      [],
    );
  });

  it('imports only packages that it declares', () => {
    // The matchers' types extend `expect`, which comes with Jest.
    const declared = { ...manifest.dependencies, ...manifest.peerDependencies, expect: '*' };
    const undeclared = [];
    for (const file of globSync('dist/**/*.{js,ts}', { cwd: installed })) {
      replaceSpecifiers(file, readFileSync(join(installed, file), 'utf8'), (specifier) => {
        const isPackage = !specifier.startsWith('.') && !isBuiltin(specifier);
        if (isPackage && !declared[packageOf(specifier)]) undeclared.push(`${file}: ${specifier}`);
        return specifier;
      });
    }
    assert.deepEqual(undeclared, []);
  });

  it('passes publint and attw', () => {
    project.run(tool('publint'), '--strict', tarball);
    project.run(tool('attw'), tarball);
  });

  for (const extension of ['mts', 'cts']) {
    it(`has declarations that compile in a .${extension} file`, () => {
      const imports = entries.map(({ specifier }, at) => `export * as e${at} from '${specifier}';`);
      project.write(`all.${extension}`, imports.join('\n'));
      const flags = '--noEmit --strict --module nodenext --types node'.split(' ');
      const { output } = project.attempt(tool('tsc'), ...flags, `all.${extension}`);
      // Errors inside a peer's own declarations are not this package's.
      const own = output
        .split('\n')
        .filter((line) => /^(all\.|error|node_modules\/nestjs-mediator)/.test(line));
      assert.deepEqual(own, []);
    });
  }

  const shared = entries.filter(({ name }) => name !== 'jest').map(({ specifier }) => specifier);
  for (const first of ['import', 'require']) {
    it(`gives both builds one identity when ${first} comes first`, () => {
      project.run('node', 'both-builds.mjs', first, ...shared);
    });

    it(`loads no optional peer for the core, by ${first}`, () => {
      const loaded = JSON.parse(project.run('node', 'loaded-packages.mjs', first)).map(packageOf);
      assert.ok(loaded.includes('@nestjs/common'));
      assert.deepEqual(
        loaded.filter((name) => optionalPeers.includes(name)),
        [],
      );
    });
  }

  for (const format of ['esm', 'cjs']) {
    it(`dispatches from a minified ${format} bundle`, () => {
      const bundled = new Project(`bundle-${format}`);
      const file = format === 'esm' ? 'app.mjs' : 'app.cjs';
      const shim =
        "import { createRequire as r } from 'node:module'; const require = r(import.meta.url);";
      buildSync({
        entryPoints: [join(project.root, 'same-names.mjs')],
        outfile: join(bundled.root, file),
        bundle: true,
        minify: true,
        platform: 'node',
        format,
        logLevel: 'error',
        banner: { js: format === 'esm' ? shim : '' },
        // Nest's own optional imports, which every bundled Nest app leaves out.
        external: [
          '@nestjs/microservices',
          '@nestjs/websockets',
          '@nestjs/platform-express',
          'class-transformer',
          'class-validator',
        ],
      });
      assert.equal(bundled.run('node', file).trim(), 'first second');
    });
  }
});

it('has a lock file that names no registry', () => {
  assert.doesNotMatch(readFileSync(join(checkout, 'package-lock.json'), 'utf8'), /"resolved":/);
});
