import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/**
 * Installs a package that only a benchmark needs, and returns a `require` that finds it. Its folder
 * lies inside node_modules, so that its own peers are the project's, or those `beside` it.
 */
export function installPeer(
  name: string,
  version: string,
  beside: Record<string, string> = {},
): NodeJS.Require {
  const folder = join(import.meta.dirname, '../../node_modules/.cache/bench', `${name}@${version}`);
  if (!existsSync(join(folder, 'node_modules/.package-lock.json'))) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(
      join(folder, 'package.json'),
      JSON.stringify({ dependencies: { [name]: version, ...beside } }),
    );
    const flags = ['--legacy-peer-deps', '--ignore-scripts', '--no-audit', '--no-fund'];
    execFileSync('npm', ['install', '--prefix', folder, ...flags, '--loglevel=error'], {
      stdio: 'pipe',
    });
  }
  return createRequire(join(folder, 'package.json'));
}
