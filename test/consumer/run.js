// Packs the package, then tries it in projects outside the checkout.
// npm run test:consumer [-- name…] runs the named *.test.js files. KEEP=1 keeps the projects.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'mediator-consumer-')));
const names = process.argv.length > 2 ? process.argv.slice(2) : ['*'];
try {
  execFileSync('npm', ['pack', '--loglevel=error', '--pack-destination', folder], {
    stdio: 'inherit',
  });
  const files = names.map((name) => join(import.meta.dirname, `${name}.test.js`));
  const { status } = spawnSync(
    process.execPath,
    ['--test', '--test-concurrency=2', '--test-reporter=spec', ...files],
    {
      stdio: 'inherit',
      env: { ...process.env, CONSUMER_FOLDER: folder },
    },
  );
  process.exitCode = status ?? 1;
} finally {
  if (process.env.KEEP) console.log(`The projects are in ${folder}.`);
  else rmSync(folder, { recursive: true, force: true });
}
