import { outboxOn, runFaults } from './suite.js';

it('applies each committed command once, while processes and PostgreSQL are killed', async () => {
  const report = await runFaults({
    scenario: outboxOn('mikro-orm'),
    seed: 1,
    commands: 300,
    kills: 1,
    producers: 1,
    others: ['postgres'],
    hasten: true,
  });

  expect(Object.entries(report.violations).filter(([, found]) => found.length > 0)).toEqual([]);
  expect(report.committed).toBeGreaterThan(200);
  expect(report.uncommitted).toBeGreaterThan(15);
  expect(report.redelivered).toBeGreaterThan(0);
}, 240_000);
