// Installs the dependencies when they are missing or out of date. This runs before the project's
// own Node is there, so it keeps to what Node 20 has.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const read = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined);
const { packages } = read('package-lock.json');
const wanted = Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies });
const isCurrent = (name) =>
  read(`node_modules/${name}/package.json`)?.version === packages[`node_modules/${name}`].version;
// npm writes this file last, so an interrupted install has none.
const finished = existsSync('node_modules/.package-lock.json');

if (!finished || !existsSync('node_modules/.bin/node') || !wanted.every(isCurrent)) {
  console.log('Installing dependencies…');
  const flags = ['--include=dev', '--no-audit', '--no-fund', '--loglevel=error'];
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, 'ci', ...flags], {
    stdio: 'inherit',
  });
  process.exitCode = status ?? 1;
}
