import { spawnSync } from 'node:child_process';

it('does not compile a wrong handler, result or stub, and compiles right ones', () => {
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'test/core/types'];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});
