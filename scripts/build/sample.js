// The sample is compiled against the built package, as any user's app would be.
import { spawnSync } from 'node:child_process';
import { buildWhenStale } from './freshness.js';

const inputs = ['apps', 'libs', 'nest-cli.json'];
buildWhenStale({ name: 'sample', inputs, outputs: ['dist/apps'] }, () => {
  const nest = ['node_modules/@nestjs/cli/bin/nest.js', 'build', 'workspaces'];
  const { status } = spawnSync(process.execPath, nest, { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
});
