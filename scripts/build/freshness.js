import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const SETTINGS = ['package.json', 'package-lock.json', 'tsconfig.json', 'scripts'];

/** Runs `build` unless the same inputs already made the outputs. `name` keeps builds apart. */
export function buildWhenStale({ name, inputs, outputs }, build) {
  const hash = createHash('sha256');
  for (const file of [...SETTINGS, ...inputs].flatMap(filesIn)) {
    if (!/\.(spec\.ts|md)$/.test(file)) hash.update(file).update(readFileSync(file));
  }
  const digest = hash.digest('hex');
  const stamp = `dist/.${name}-inputs`;
  if ([stamp, ...outputs].every(existsSync) && readFileSync(stamp, 'utf8') === digest) return;

  // On stderr, because `npm pack --json` runs the build and owns stdout.
  console.error(`Building the ${name}…`);
  for (const path of [stamp, ...outputs]) rmSync(path, { recursive: true, force: true });
  build();
  writeFileSync(stamp, digest);
}

function filesIn(path) {
  if (statSync(path).isFile()) return [path];
  return readdirSync(path)
    .sort()
    .flatMap((child) => filesIn(join(path, child)));
}
