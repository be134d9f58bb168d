// Ten times the input should take about ten times as long. A parser that is quadratic shows 100.
import 'reflect-metadata';
import { PayloadCodec } from 'nestjs-mediator';
import { Transcoder } from '../../libs/actions/src/request/charset.js';
import { readQuery } from '../../libs/actions/src/request/read-query.js';
import { covers, formsOf, overlap } from '../../libs/actions/src/routing/route-forms.js';
import { benchmark, quick } from './harness.js';

const times = <T>(count: number, make: (at: number) => T): T[] =>
  Array.from({ length: count }, (_, at) => make(at));

function query(names: string[]) {
  const url = `/?${names.map((name) => `${name}=%E9`).join('&')}`;
  const parsed = Object.fromEntries(names.map((name) => [name, 'é']));
  return () => readQuery(url, parsed);
}

function routes(a: string, b: string) {
  return () => {
    const [x, y] = [formsOf(a)[0]!, formsOf(b)[0]!];
    return [overlap(x, y), covers(x, y)];
  };
}

function payload(json: unknown) {
  const codec = new PayloadCodec();
  return () => codec.decode(json);
}

const inputs: Record<string, (size: number) => () => unknown> = {
  'query: numbered keys': (size) => query(times(size, (at) => `qty[${at * 7}][a]`)),
  'query: names that clash': (size) => query(['a', ...times(size, (at) => `a[${at}]`)]),
  'query: one name of brackets': (size) => query([`a${'[[0]'.repeat(size * 10)}`]),
  'form: GBK': (size) => {
    const body = Buffer.from('a=%D6%D0&'.repeat(size));
    return () => new Transcoder('gbk', true).convert(body);
  },
  'route: segments': (size) => routes('/a/:b'.repeat(size), '/a/b'.repeat(size)),
  'route: wildcards': (size) => routes(`${'/*w'.repeat(size)}/a`, '/b'.repeat(size * 2)),
  'route: an open pattern': (size) => routes(`/:a(${'\\d:b('.repeat(size)}`, '/b'),
  'payload: fields': (size) =>
    payload(Object.fromEntries(times(size, (at) => [`$"$${at}"`, [at]]))),
  'payload: a map of dates': (size) =>
    payload({ $map: times(size, (at) => [at, { $date: new Date(at).toJSON() }]) }),
  'payload: a big integer': (size) => payload({ $bigint: '7'.repeat(size * 10) }),
};

/** Up to about 1,000 keys, V8 keeps an object in a faster form, which would flatter the small input. */
const SIZE = 2000;

/**
 * Microseconds of CPU for one call, in the best of five batches. A batch holds the same amount of
 * data at either size, so that the garbage collector and the caches treat both alike.
 */
function cpuTime(prepare: (size: number) => () => unknown, size: number): number {
  const calls = times(((quick ? 10 : 20) * SIZE) / size, () => prepare(size));
  const batches = times(5, () => {
    const start = process.cpuUsage();
    const results = calls.map((call) => call());
    const { user, system } = process.cpuUsage(start);
    return (user + system) / results.length;
  });
  return Math.min(...batches);
}

await benchmark({
  contenders: Object.fromEntries(
    Object.entries(inputs).map(([name, prepare]) => [
      name,
      () => ({
        small: cpuTime(prepare, SIZE),
        large: cpuTime(prepare, 10 * SIZE),
      }),
    ]),
  ),
  rows: Object.keys(inputs).map((name) => ({
    name: `${name}, ten times the input`,
    subject: `${name}.large`,
    peer: `${name}.small`,
    unit: 'µs',
    atMost: 30,
  })),
  rounds: 3,
});
