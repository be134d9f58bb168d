// npm run bench [-- area… --quick --rounds 9 --only <pattern of row names>]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import setUp from '../support/global-setup.js';
import tearDown from '../support/global-teardown.js';
import { execArgv } from '../support/typescript-process.ts';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { quick: { type: 'boolean' }, rounds: { type: 'string' }, only: { type: 'string' } },
});
const areas = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith('.bench.ts'))
  .map((file) => file.replace('.bench.ts', ''));
const unknown = positionals.find((area) => !areas.includes(area));
if (unknown) {
  console.error(`No benchmark is named "${unknown}". Choose from: ${areas.join(', ')}.`);
  process.exit(1);
}

await setUp();
const env = {
  ...process.env,
  BENCH_QUICK: values.quick ? '1' : undefined,
  BENCH_ROUNDS: values.rounds,
  BENCH_ONLY: values.only,
};
console.log(`Node ${process.version}, ${availableParallelism()} × ${cpus()[0]?.model}`);
if (values.quick) console.log('Quick mode: these figures are too rough to judge by.');
for (const area of positionals.length ? positionals : areas) {
  console.log(`\n## ${area}\n`);
  const file = join(import.meta.dirname, `${area}.bench.ts`);
  const child = spawn(process.execPath, [...execArgv, file], { stdio: 'inherit', env });
  const [code] = await once(child, 'close');
  if (code !== 0) process.exitCode = 1;
}
await tearDown();
