// The shop is compiled against the built package, as any user's app would be.
import { execFileSync } from 'node:child_process';
import { buildWhenStale } from './freshness.js';

buildWhenStale({ name: 'shop', inputs: ['apps/shop', 'libs'], outputs: ['dist/shop'] }, () => {
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'apps/shop/tsconfig.app.json'];
  execFileSync(process.execPath, tsc, { stdio: 'inherit' });
});
