import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';

/** Release 0.1.0. */
export const RELEASE_COMMIT = '980dab0';

const root = join(import.meta.dirname, '../..');

/** A shallow clone, or a copy with no history, does not have it. */
export function hasRelease() {
  try {
    git('cat-file', '-e', `${RELEASE_COMMIT}^{commit}`);
    return true;
  } catch {
    return false;
  }
}

/**
 * The folder of that release, with its package and sample built. It is taken from git and built
 * once. It shares this checkout's dependencies, so that the two differ only in the project's code.
 */
export async function builtRelease() {
  const folder = join(root, 'dist/releases', RELEASE_COMMIT);
  if (existsSync(folder)) return folder;
  // Built aside, so that an interrupted build leaves no half of one.
  const draft = `${folder}-draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  execFileSync('tar', ['-x', '-C', draft], { input: git('archive', RELEASE_COMMIT) });
  symlinkSync(join(root, 'node_modules'), join(draft, 'node_modules'));
  for (const script of ['scripts/build/package.js', 'scripts/build/sample.js']) {
    execFileSync(process.execPath, [script], { cwd: draft, stdio: 'pipe' });
  }
  renameSync(draft, folder);
  return folder;
}

function git(...args) {
  return execFileSync('git', args, { cwd: root, stdio: 'pipe', maxBuffer: 2 ** 28 });
}
