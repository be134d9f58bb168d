import 'reflect-metadata';
import { Type } from 'class-transformer';
import fc from 'fast-check';
import { PayloadCodec } from './codec.js';
import { UnreadablePayloadError } from './payload-errors.js';

class Line {
  @Type(() => Line) next?: Line;
}

const codec = new PayloadCodec({ classes: [Line] });

describe('decoding what no encoder wrote', () => {
  it('gives a value that can be stored again, or an UnreadablePayloadError', () => {
    const key = fc.constantFrom(
      ...'$class $set $map $date $text $number $bigint $buffer $bytes $arrayBuffer $undefined'.split(
        ' ',
      ),
      ...['$', '$"', '$"__proto__"', '$"$class"', '$1', '__proto__', 'constructor', 'next', 'a'],
    );
    const leaf = fc.oneof(
      fc.constantFrom(
        true,
        null,
        'Line',
        'Object',
        '12',
        'NaN',
        'YQ==',
        '"a"',
        new Date(0).toJSON(),
      ),
      fc.jsonValue({ maxDepth: 0 }),
    );
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 5 },
        leaf,
        fc.array(tie('json'), { maxLength: 2 }),
        fc.array(fc.tuple(key, tie('json')), { maxLength: 2 }).map(Object.fromEntries),
        fc.tuple(key, tie('json')).map(([name, value]) => ({ $class: 'Line', [name]: value })),
      ),
    }));
    const outcomes = new Set();
    fc.assert(
      fc.property(json, fc.boolean(), (stored, isOlder) => {
        let value;
        try {
          value = isOlder
            ? codec.decodeOlder(stored, Line, (fields) => fields)
            : codec.decode(stored, Line);
        } catch (error) {
          outcomes.add('refused');
          return void expect(error).toBeInstanceOf(UnreadablePayloadError);
        }
        outcomes.add('read');
        const again = codec.encode(value, Line);
        expect(codec.encode(codec.decode(again, Line), Line)).toEqual(again);
        expect([Object.keys(Object.prototype), Object.keys(Line.prototype)]).toEqual([[], []]);
      }),
      { seed: 13, numRuns: Number(process.env.FUZZ_RUNS ?? 3000) },
    );
    expect(outcomes.size).toBe(2);
  });

  it.each([
    { $map: [[1]] },
    { $map: [[1, 2, 3]] },
    { $date: '1' },
    { $date: '01/03/2026' },
    { $date: '2026-03-01T09:30:00' },
    { $date: '2026-02-30T00:00:00.000Z' },
    { $buffer: 'YQ==YQ==' },
    { $bytes: 'not base64!' },
    { $class: false },
  ])('refuses %j, where it could only guess', (stored) => {
    expect(() => codec.decode(stored, Line)).toThrow(UnreadablePayloadError);
  });

  it('reads the earliest and the latest date', () => {
    const dates = [new Date(-8.64e15), new Date(8.64e15)];
    expect(codec.decode(codec.encode(dates))).toEqual(dates);
  });

  it.each([
    (inner) => [inner],
    (inner) => ({ a: inner }),
    (inner) => ({ $set: [inner] }),
    (inner) => ({ $map: [[1, inner]] }),
    (inner) => ({ $class: 'Line', next: inner }),
  ])('refuses any depth without running out of stack (%#)', (wrap) => {
    let stored = null;
    for (let level = 0; level < 50_000; level++) stored = wrap(stored);
    expect(() => codec.decode(stored)).toThrow('nested more than 64 levels');
  });

  it('looks at ten times the data ten times as often', () => {
    const readsOf = (items, levels) => {
      let reads = 0;
      const counted = (value) =>
        typeof value !== 'object'
          ? value
          : new Proxy(value, { get: (target, key) => (reads++, counted(target[key])) });
      let item: object = { $date: new Date(0).toJSON() };
      for (let level = 0; level < levels; level++)
        item = { $class: 'Line', next: { $map: [[1, item]] } };
      codec.decode(counted(Array(items).fill(item)));
      return reads;
    };
    expect(readsOf(100, 3)).toBeLessThanOrEqual(10 * readsOf(10, 3));
    expect(readsOf(10, 30)).toBeLessThanOrEqual(10 * readsOf(10, 3));
  });
});
