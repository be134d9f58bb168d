// npm run test:faults -- [--seed 1] [--commands 10000] [--kills 16]
import { parseArgs } from 'node:util';
import { runFaults } from './suite.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    commands: { type: 'string', default: '10000' },
    kills: { type: 'string', default: '16' },
  },
});
const options = {
  seed: Number(values.seed),
  commands: Number(values.commands),
  kills: Number(values.kills),
};
if (!Object.values(options).every((value) => Number.isInteger(value) && value > 0)) {
  console.error('--seed, --commands and --kills each take a whole number above 0.');
  process.exit(2);
}

const { violations, ...counts } = await runFaults({
  ...options,
  producers: 2,
  others: ['postgres', 'deploy', 'poison', 'silence'],
  log: console.log,
});
console.log({ ...options, ...counts });
const checks = Object.entries(violations);
for (const [name, found] of checks) {
  console.log(`${name}: ${found.length} ${found.length ? JSON.stringify(found.slice(0, 20)) : ''}`);
}
const failed = checks.filter(([, found]) => found.length > 0).length;
console.log(`${checks.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 || counts.committed === 0 ? 1 : 0;
