import { checkServices } from './check-services.js';

const service = (code, more = {}) => ({
  code,
  name: code,
  version: '1.2.0',
  health: async () => {},
  ...more,
});
const check = (...services) => checkServices(services, '2030-06-01');

test('services whose dependencies are met pass', () => {
  const needs = { requires: { b: '^1.1' }, optional: { absent: '^9' } };
  expect(check(service('a', needs), service('b'))).toEqual({ problems: [], warnings: [] });
});

test('every missing or mismatched dependency is reported', () => {
  const needs = { requires: { absent: '^1', b: '^2' }, optional: { c: '<1' } };
  expect(check(service('a', needs), service('b'), service('c')).problems).toEqual([
    expect.stringContaining('a needs c <1, but 1.2.0 is loaded'),
    expect.stringContaining('a requires absent ^1, which is not loaded'),
    expect.stringContaining('a needs b ^2, but 1.2.0 is loaded'),
  ]);
});

test('a deprecated service warns, and from its sunset cannot be required', () => {
  const user = service('a', { requires: { old: '*' } });
  expect(check(user, service('old', { deprecatedOn: '2030-06-02' })).warnings).toEqual([]);
  expect(
    check(user, service('old', { deprecatedOn: '2030-06-01', sunsetOn: '2030-06-02' })),
  ).toEqual({
    problems: [],
    warnings: ['old is deprecated; its sunset is 2030-06-02.'],
  });
  expect(check(user, service('old', { sunsetOn: '2030-06-01' })).problems).toEqual([
    expect.stringContaining('a requires old, whose sunset was 2030-06-01'),
  ]);
});

test('a malformed definition is reported', () => {
  expect(
    check(service('a', { version: 'one' }), service('a', { sunsetOn: '2030-02-30' })).problems,
  ).toEqual([
    expect.stringContaining('Two services have the code a'),
    expect.stringContaining('the version "one"'),
    expect.stringContaining('the date "2030-02-30"'),
  ]);
});
