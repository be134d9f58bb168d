import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import semver from 'semver';
import { testedRanges } from '../../scripts/build/peers.js';

export const checkout = join(import.meta.dirname, '../..');
export const manifest = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));
export const tarball = join(
  process.env.CONSUMER_FOLDER,
  `${manifest.name}-${manifest.version}.tgz`,
);

// Nothing of the checkout may reach a project, but for the Node that runs this suite.
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|NODE_TEST|INIT_CWD)/.test(name),
  ),
);
const systemPath = process.env.PATH.split(delimiter).filter(
  (path) => !path.includes('node_modules'),
);

export const plainEnv = { ...inherited, PATH: systemPath.join(delimiter) };

/** A folder outside the checkout, in which commands run as they would in a user's shell. */
export class Project {
  constructor(name) {
    this.root = join(process.env.CONSUMER_FOLDER, name);
    mkdirSync(this.root, { recursive: true });
  }

  attempt(command, ...args) {
    const path = [join(this.root, 'node_modules/.bin'), dirname(process.execPath), ...systemPath];
    const { status, stdout, stderr, error } = spawnSync(command, args, {
      cwd: this.root,
      env: { ...inherited, PATH: path.join(delimiter), CI: 'true' },
      encoding: 'utf8',
      timeout: 900_000,
    });
    assert.ifError(error);
    return { status, output: stripVTControlCharacters(stdout + stderr) };
  }

  run(command, ...args) {
    const { status, output } = this.attempt(command, ...args);
    assert.equal(status, 0, `${command} ${args.join(' ')} failed:\n${output}`);
    return output;
  }

  install(...packages) {
    this.run(
      'npm',
      'install',
      '--prefer-offline',
      '--include=dev',
      '--no-audit',
      '--no-fund',
      ...packages,
    );
  }

  /** Goes down to the oldest version that the package accepts, within each installed peer's major. */
  installOldestPeers() {
    const settings = JSON.parse(this.read('package.json'));
    for (const list of [settings.dependencies, settings.devDependencies ?? {}]) {
      for (const [name, range] of Object.entries(list)) {
        const peer = /^@nestjs\/(platform-|testing)/.test(name) ? '@nestjs/core' : name;
        const accepted = (testedRanges[peer] ?? manifest.peerDependencies[peer])?.split('||') ?? [];
        const own = accepted.find((part) => semver.intersects(part, range));
        if (own) list[name] = semver.minVersion(own).version;
      }
    }
    this.write('package.json', JSON.stringify(settings));
    for (const path of ['package-lock.json', 'node_modules']) {
      rmSync(join(this.root, path), { recursive: true });
    }
    this.install();
  }

  copyFixture(name, to = '.') {
    cpSync(join(import.meta.dirname, 'fixtures', name), join(this.root, to), { recursive: true });
  }

  read(file) {
    return readFileSync(join(this.root, file), 'utf8');
  }

  write(file, text) {
    mkdirSync(dirname(join(this.root, file)), { recursive: true });
    writeFileSync(join(this.root, file), text);
  }
}
