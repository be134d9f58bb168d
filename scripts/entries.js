import { readFileSync } from 'node:fs';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/**
 * The package's entry points, read from `exports`. `module` is the source under `libs/`, and
 * `file` is what gets loaded under `dist/<format>/`; both come without an extension.
 */
export const entries = Object.entries(manifest.exports)
  .filter(([subpath]) => subpath !== './package.json')
  .map(([subpath, { import: esm }]) => ({
    name: subpath === '.' ? 'core' : subpath.slice(2),
    specifier: manifest.name + subpath.slice(1),
    module: esm.types.slice('./dist/esm/'.length, -'.d.ts'.length),
    file: esm.default.slice('./dist/esm/'.length, -'.js'.length),
  }));
