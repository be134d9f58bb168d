// How reading a class's source and binding data grow with ten times the input.
import 'reflect-metadata';
import { buildMessage } from 'nestjs-mediator';
import { z } from 'zod';
import { readClassSource } from '../../libs/core/src/binding/class-source.js';
import { benchmark } from './harness.js';

const times = (count: number, line: (at: number) => string): string =>
  Array.from({ length: count }, (_, at) => line(at)).join('');

const SOURCES: Record<string, (size: number) => string> = {
  fields: (size) => `class { ${times(size, (at) => `f${at} = [${at}, { a: '}' }];`)} }`,
  'a minified constructor': (size) =>
    `class{constructor(e){${times(size, (at) => `t(this,"f${at}",e??${at}),`)}0}}`,
  'methods with templates and patterns': (size) =>
    `class { ${times(size, (at) => `m${at}(a) { return /[}]/.test(\`\${a / 2}\`) } // }\n`)} }`,
  'an unclosed comment': (size) => `class { ${'/* '.repeat(size * 100)}`,
};

class Filters {
  static schema = z.object({
    all: z.array(
      z.union([
        z.object({ on: z.literal('due'), value: z.date() }),
        z.object({ on: z.literal('name'), value: z.string() }),
      ]),
    ),
  });
}

const WORK: Record<string, (size: number) => () => unknown> = {
  ...Object.fromEntries(
    Object.entries(SOURCES).map(([name, make]) => [
      `reading ${name}`,
      (size: number) => readClassSource.bind(null, make(size)),
    ]),
  ),
  'binding a list of unions': (size) => {
    const all = Array.from({ length: size }, () => ({ on: 'due', value: '2026-03-01' }));
    return () => buildMessage(Filters, { all });
  },
};

/** The processor's time for one call. The calls are many, so that each pays for its garbage. */
function costOf(prepare: (size: number) => () => unknown, size: number): number {
  const [work, calls] = [prepare(size), 100_000 / size];
  const batch = (): number => {
    const start = process.cpuUsage();
    for (let call = 0; call < calls; call++) work();
    const { user, system } = process.cpuUsage(start);
    return (user + system) / calls;
  };
  batch();
  return batch();
}

await benchmark({
  contenders: Object.fromEntries(
    Object.entries(WORK).map(([name, prepare]) => [
      name,
      () => costOf(prepare, 5000) / costOf(prepare, 500),
    ]),
  ),
  // Linear growth gives 10, and quadratic growth 100.
  rows: Object.keys(WORK).map((name) => ({
    name: `${name}: ten times the input`,
    subject: name,
    unit: '× the time',
    atMost: 25,
  })),
});
