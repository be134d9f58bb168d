import { orderSeeders } from './order-seeders.js';

const order = (...seeders) => orderSeeders(seeders).map(({ name }) => name);

test('a lower priority runs first, and the default is 50', () => {
  expect(
    order({ name: 'a', priority: 51 }, { name: 'c' }, { name: 'b' }, { name: 'd', priority: 49 }),
  ).toEqual(['d', 'b', 'c', 'a']);
});

test('after and before outrank priority', () => {
  expect(
    order(
      { name: 'a', priority: 1, after: ['b'] },
      { name: 'b' },
      { name: 'c', priority: 99, before: ['b'] },
    ),
  ).toEqual(['c', 'b', 'a']);
});

test('a cycle is an error that names its members alone', () => {
  expect(() =>
    order(
      { name: 'a', after: ['b'] },
      { name: 'b', after: ['c'], before: ['d'] },
      { name: 'c' },
      { name: 'd', before: ['c'] },
    ),
  ).toThrow('cycle: b waits for c waits for d waits for b.');
  expect(() => order({ name: 'a', after: ['a'] })).toThrow('cycle: a waits for a.');
});

test('an unknown or repeated name is an error', () => {
  expect(() => order({ name: 'a', after: ['typo'] })).toThrow('a is ordered against typo');
  expect(() => order({ name: 'a' }, { name: 'a' })).toThrow('Two seeders are named a');
});
