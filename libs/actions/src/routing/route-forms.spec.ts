import fc from 'fast-check';
import { match } from 'path-to-regexp';
import { compareFromLeft, covers, formsOf, overlap } from './route-forms.js';
import { parameterNames, parsePath } from './route-pattern.js';

const runs = (numRuns) => ({ seed: 13, numRuns: Number(process.env.FUZZ_RUNS ?? numRuns) });
const formOf = (path) => formsOf(path)[0];

describe('route patterns', () => {
  it("overlap and cover as Express's matcher does, on every short URL", () => {
    const urls = [['']];
    for (let length = 0; length < 6; length++) {
      urls.push(urls[length].flatMap((url) => ['a', 'b', 'c'].map((step) => `${url}/${step}`)));
    }
    const piece = fc.constantFrom('/a', '/b', '/:p#', '/*w#', '{/a}', '{/:p#}');
    const path = fc
      .array(piece, { minLength: 1, maxLength: 3 })
      .map((pieces) => pieces.map((each, at) => each.replace('#', `${at}`)).join(''));
    fc.assert(
      fc.property(path, path, (a, b) => {
        const [inA, inB] = [match(a), match(b)];
        const ofB = urls.flat().filter((url) => inB(url));
        const [ours, theirs] = [formsOf(a), formsOf(b)];
        expect(ours.some((x) => theirs.some((y) => overlap(x, y)))).toBe(
          ofB.some((url) => inA(url)),
        );
        const isCovered = theirs.every((y) => ours.some((x) => covers(x, y)));
        expect(isCovered && ofB.some((url) => !inA(url))).toBe(false);
      }),
      runs(300),
    );
  });

  it('match a fixed segment against a mixed one as a regular expression would', () => {
    const text = (minLength) =>
      fc.string({ unit: fc.constantFrom('-', '.'), minLength, maxLength: 6 });
    const piece = text(0).map((each) => each.slice(0, 2));
    fc.assert(
      fc.property(fc.array(piece, { minLength: 2, maxLength: 4 }), text(1), (pieces, fixed) => {
        const expected = new RegExp(
          `^${pieces.map((each) => each.replaceAll('.', '\\.')).join('.+')}$`,
        );
        expect(covers(formOf(pieces.join(':p')), formOf(fixed))).toBe(expected.test(fixed));
      }),
      runs(1000),
    );
  });

  it('are read from any text, or refused for having too many optional parts', () => {
    const unit = fc.constantFrom(
      ...'/ / : :a * *b { } ( ) ? \\ " [ + . a é 😀 (.*) ::'.split(' '),
      '\n',
      '\ud800',
    );
    const path = fc.string({ unit, maxLength: 14 });
    fc.assert(
      fc.property(path, path, (a, b) => {
        const [x, y] = [formsOf(a).at(-1), formsOf(b).at(-1)];
        expect([covers(x, x), overlap(x, x)]).toEqual([true, true]);
        expect(overlap(x, y)).toBe(overlap(y, x));
        expect(compareFromLeft(x, y) + compareFromLeft(y, x)).toBe(0);
      }),
      runs(2000),
    );
    expect(formsOf('{/a}'.repeat(10))).toHaveLength(1024);
    for (const many of ['{/a}'.repeat(11), '{'.repeat(100_000)]) {
      expect(() => formsOf(many)).toThrow('more than 10 optional parts');
    }
  });

  it('do not backtrack', () => {
    expect(parameterNames(parsePath(`/:a(${'\\d'.repeat(10_000)}`))).toEqual(['a']);
    expect(parsePath('/:a((\\d(x))\\))?')).toMatchObject([
      { tokens: [{}, { pattern: '(\\d(x))\\)' }] },
    ]);
    const wildcards = '/*w'.repeat(5000);
    expect(overlap(formOf(`${wildcards}/a`), formOf(`${wildcards}/b`))).toBe(false);
    expect(covers(formOf(`${wildcards}/a`), formOf('/b'.repeat(10_000)))).toBe(false);
    expect(covers(formOf(`${':p-'.repeat(100)}x`), formOf('a-'.repeat(1000)))).toBe(false);
  });
});
