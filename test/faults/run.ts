// npm run test:faults -- [--seed 1] [--commands 10000] [--sagas 2000] [--kills 16] [--only <pattern>]
import { parseArgs } from 'node:util';
import { sagasOn } from './sagas/scenario.js';
import { ORMS } from './sagas/script.js';
import { type FaultOptions, outboxOn, runFaults } from './suite.js';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    commands: { type: 'string', default: '10000' },
    sagas: { type: 'string', default: '2000' },
    kills: { type: 'string', default: '16' },
    only: { type: 'string', default: '' },
  },
});
const [seed, kills] = [Number(values.seed), Number(values.kills)];
const [commands, sagas] = [Number(values.commands), Number(values.sagas)];
if (![seed, commands, sagas, kills].every((value) => Number.isInteger(value) && value > 0)) {
  console.error('--seed, --commands, --sagas and --kills each take a whole number above 0.');
  process.exit(2);
}

const runs: Record<string, Pick<FaultOptions, 'scenario' | 'commands' | 'others'>> = {};
for (const orm of ORMS) {
  const others = ['postgres', 'deploy', 'poison', 'silence'] as const;
  runs[`outbox on ${orm}`] = { scenario: outboxOn(orm), commands, others };
  // One command in twenty rolls back on purpose, and a few die with their producer.
  const starts = Math.ceil(sagas * 1.1) + 5 * kills;
  runs[`sagas on ${orm}`] = { scenario: sagasOn(orm), commands: starts, others: ['postgres'] };
}

let [passed, failed] = [0, 0];
for (const [name, run] of Object.entries(runs)) {
  if (!new RegExp(values.only).test(name)) continue;
  console.log(`\n${name}`);
  const options = { ...run, seed, kills, producers: 2, log: console.log };
  const { violations, ...counts } = await runFaults(options);
  console.log({ seed, commands: run.commands, kills, ...counts });
  for (const [check, found] of Object.entries(violations)) {
    const shown = found.length ? JSON.stringify(found.slice(0, 20)) : '';
    console.log(`${check}: ${found.length} ${shown}`);
    if (found.length > 0 || counts.committed === 0) failed++;
    else passed++;
  }
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
