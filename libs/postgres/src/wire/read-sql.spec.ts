import fc from 'fast-check';
import { meaningOf } from './read-sql.js';

it.each([
  ['BEGIN', { kind: 'begin', modes: '' }],
  [
    ' start transaction isolation level SERIALIZABLE, read only;',
    { kind: 'begin', modes: 'isolation level serializable read only' },
  ],
  ['/* a /* nested */ note */ COMMIT -- done', { kind: 'commit' }],
  ['end work', { kind: 'commit' }],
  ['abort', { kind: 'rollback' }],
  ['rollback transaction to savepoint "My One"', { kind: 'rollback to', name: 'My One' }],
  ['RELEASE Sp1', { kind: 'release', name: 'sp1' }],
  ['commit and chain', { kind: 'unsupported' }],
  ["prepare transaction 'x'", { kind: 'unsupported' }],
  ['prepare one as select 1', { kind: 'plain' }],
  ['set role none', { kind: 'reset' }],
  ['set search_path = a', { kind: 'plain' }],
  ['-- commit\n(select 1)', { kind: 'plain' }],
  ['select 1; select 2;', { kind: 'plain' }],
  ['do $$ begin commit; end $$', { kind: 'routine' }],
  [
    'create function f() returns int begin atomic select case when true then 1 end; end',
    { kind: 'plain' },
  ],
  ['select 1; commit', { kind: 'script', statements: ['select 1', ' commit'] }],
])('reads %j', (text, meaning) => {
  expect(meaningOf(text)).toEqual(meaning);
});

it('takes no quoted text for a statement, and misses none after it', () => {
  const piece = fc.constantFrom(
    "'",
    '"',
    '\\',
    '$',
    '$$',
    '; commit;',
    '--',
    '/*',
    '*/',
    '\n',
    'e',
  );
  const quoted = fc
    .array(piece, { maxLength: 8 })
    .map((pieces) => pieces.join(''))
    .chain((text) =>
      fc.constantFrom(
        `'${text.replaceAll("'", "''")}'`,
        `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "\\'")}'`,
        `1 as "x${text.replaceAll('"', '""')}"`,
        `$tag$${text}$tag$`,
      ),
    );
  fc.assert(
    fc.property(quoted, (value) => {
      expect(meaningOf(`select ${value}`)).toEqual({ kind: 'plain' });
      expect(meaningOf(`select ${value};commit`)).toEqual({
        kind: 'script',
        statements: [`select ${value}`, 'commit'],
      });
    }),
    { seed: 1, numRuns: 500 },
  );
});
