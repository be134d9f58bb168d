import { runFaults } from '../suite.js';
import { sagasOn } from './scenario.js';

it('completes or wholly undoes each saga, while processes and PostgreSQL are killed', async () => {
  const report = await runFaults({
    scenario: sagasOn('typeorm'),
    seed: 1,
    commands: 30,
    kills: 1,
    producers: 1,
    workers: 1,
    others: ['postgres'],
    hasten: true,
  });

  expect(Object.entries(report.violations).filter(([, found]) => found.length > 0)).toEqual([]);
  expect(report.committed).toBeGreaterThan(10);
  expect(report.redelivered).toBeGreaterThan(0);
}, 240_000);
