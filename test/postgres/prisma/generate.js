// Remakes client.js from schema.prisma. Prisma's CLI is large, so it is no dev dependency: this
// installs it in a temporary folder, and keeps the generated client as one file without its types.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import manifest from '../../../package.json' with { type: 'json' };

const version = manifest.devDependencies['@prisma/client'];
const folder = mkdtempSync(join(tmpdir(), 'mediator-prisma-'));
// With an engine named, the CLI downloads none. Generating a client does not run it.
const env = {
  ...process.env,
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  CHECKPOINT_DISABLE: '1',
};
const run = (command, ...args) =>
  execFileSync(command, args, { cwd: folder, env, stdio: 'inherit' });

try {
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  cpSync(join(import.meta.dirname, 'schema.prisma'), join(folder, 'schema.prisma'));
  const packages = [`prisma@${version}`, `@prisma/client@${version}`];
  run('npm', 'install', '--ignore-scripts', '--no-audit', '--no-fund', ...packages);
  run(process.execPath, 'node_modules/prisma/build/index.js', 'generate');
  buildSync({
    absWorkingDir: folder,
    entryPoints: ['generated/client.ts'],
    outfile: join(import.meta.dirname, 'client.js'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    banner: { js: '/* oxlint-disable */\n// Made by generate.js from schema.prisma. Do not edit.' },
  });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
