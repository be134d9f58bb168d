import 'reflect-metadata';
import { transformSync as swc } from '@swc/core';
import { transformSync as esbuild } from 'esbuild';
import fc from 'fast-check';
import { createInstrumenter } from 'istanbul-lib-instrument';
import ts from 'typescript';
import { layoutOf, lostDefaultsOf } from '../../libs/core/src/binding/class-layout.js';
import { readClassSource } from '../../libs/core/src/binding/class-source.js';

// The oracle is the JavaScript engine: it builds each compiled class with real arguments.
const RUNS = Number(process.env.FUZZ_RUNS ?? 12);
const SEED = Number(process.env.FUZZ_SEED ?? 20260301);

const tsc = (target, useDefineForClassFields) => (source) =>
  ts.transpileModule(source, { compilerOptions: { target, useDefineForClassFields } }).outputText;
const bySwc = (target, useDefineForClassFields, minify) => (source) =>
  swc(source, {
    minify,
    swcrc: false,
    jsc: {
      target,
      parser: { syntax: 'typescript' },
      transform: { useDefineForClassFields },
      ...(minify && { minify: { mangle: true, compress: true } }),
    },
  }).code;
const byEsbuild = (target, useDefineForClassFields, minify) => (source) =>
  esbuild(source, {
    loader: 'ts',
    target,
    minify,
    keepNames: minify,
    tsconfigRaw: { compilerOptions: { useDefineForClassFields } },
  }).code;
const covered = (compile) => (source) =>
  createInstrumenter({ coverageVariable: '__fuzzed__' }).instrumentSync(compile(source), 'a.js');

const COMPILERS = {
  'tsc, ES2023': tsc('es2023', true),
  'tsc, ES2023, fields assigned': tsc('es2023', false),
  'tsc, ES2020': tsc('es2020', true),
  'SWC, ES2023': bySwc('es2023', true, false),
  'SWC, ES2020': bySwc('es2020', true, false),
  'SWC, ES2023, minified': bySwc('es2023', true, true),
  'SWC, ES2020, minified': bySwc('es2020', true, true),
  'SWC, fields assigned, minified': bySwc('es2023', false, true),
  'esbuild, ES2023': byEsbuild('es2023', true, false),
  'esbuild, ES2023, minified': byEsbuild('es2023', true, true),
  'esbuild, ES2020, minified': byEsbuild('es2020', true, true),
  'esbuild, fields assigned, minified': byEsbuild('es2023', false, true),
  'tsc, with coverage': covered(tsc('es2023', true)),
  'SWC, fields assigned, with coverage': covered(bySwc('es2023', false, false)),
};

const LITERALS = [
  ...['20', '-1.5', '20000', '0x10', '7n', 'true', 'false', 'null', '[]', '{}', '`text`'],
  ...["'}'", '"this.no = 1"', "'// \\' /*'", "[1, { a: 'b', 'c-d': [true] }]"],
];
const EXPRESSIONS = [
  ...['outer.value', 'outer.make()', 'new Date(0)', 'outer.value / 2 / 1', '[outer.value]'],
  ...['/[}\'"`]/.test(outer.text)', '`${{ a: "}" }.a}${`${outer.text}`} this.no = 1`'],
  '(function (this: any) { this.no = 1; return outer.value; }).call({})',
  '[1, 2].map((first) => first * outer.value)',
  'new (class { no = outer.value; })().no',
];
const MEMBERS = [
  'static table = { a: 1 };',
  'static { outer.make(); }',
  'method() { (this as any).no = 1; if (outer.value) /}/.test(""); }',
  'get double() { return 2; }',
  'async *[Symbol.asyncIterator]() { yield [/{/]; }',
  '/* no = 1; } */',
  '// no = 1; }\n',
];
const WORK = [
  'outer.ran();',
  'if (!first) throw new Error("}");',
  'for (const letter of first) outer.ran(letter);',
  'const size = first.length; outer.ran(size, function (this: any) { this.no = size; });',
  'first.length && /this.no = 1/.test(first) && outer.ran();',
  'switch (first.length) { case 0: outer.ran(); }',
];
const NAMES = ['limit', 'get', 'static', 'async', 'größe', '$a', "'a-b'", '"x y"', 'of', 'class'];

const initializer = fc.oneof(
  fc.constantFrom(...LITERALS).map((code) => ({ code, isLiteral: true })),
  fc.constantFrom(...EXPRESSIONS).map((code) => ({ code, isLiteral: false })),
);
const level = fc.record({
  members: fc.subarray(MEMBERS),
  work: fc.oneof(fc.constant([]), fc.subarray(WORK, { maxLength: 2 })),
  style: fc.constantFrom('property', 'assigned', 'inherited'),
});
const model = fc.record({
  fields: fc.uniqueArray(
    fc.record({
      name: fc.constantFrom(...NAMES),
      initial: fc.option(initializer, { nil: undefined }),
      inParent: fc.boolean(),
    }),
    { selector: ({ name }) => name, maxLength: 6 },
  ),
  optional: fc.option(initializer, { nil: undefined }),
  parent: level,
  child: level,
});

function sourceOf({ fields, optional, parent, child }) {
  const body = (inParent, { members }) =>
    [
      ...fields
        .filter((field) => field.inParent === inParent)
        .map(({ name, initial }) => `public ${name}${initial ? ` = ${initial.code}` : '?: any'};`),
      ...members,
    ].join('\n');
  const second = optional ? `, readonly second: any = ${optional.code}` : '';
  const own =
    child.style === 'property'
      ? `constructor(first: string, readonly own: string${second}) { super(first);`
      : `own: string; constructor(first: string, own: string${second}) { super(first); this.own = own;`;
  const stored = parent.style === 'property';
  return `(outer: any) => {
    class Parent {
      ${body(true, parent)}
      constructor(${stored ? 'readonly ' : ''}first: string) {
        ${stored ? '' : '(this as any).first = first;'} ${parent.work.join(' ')}
      }
    }
    return class Child extends Parent {
      ${body(false, child)}
      ${child.style === 'inherited' ? '' : `${own} ${child.work.join(' ')} }`}
    };
  }`;
}

/** The arguments that the code passes to `define`. */
function evaluate(code) {
  const defined = [];
  // oxlint-disable-next-line no-implied-eval, no-new-func -- the engine is the oracle
  new Function('define', code)((...all) => defined.push(...all));
  return defined;
}

describe.each(Object.entries(COMPILERS))('a class compiled by %s', (_, compile) => {
  it('shows the fields and defaults that the engine gives it, and runs no work', () => {
    fc.assert(
      fc.property(fc.array(model, { minLength: 1, maxLength: 4 }), (models) => {
        const makers = evaluate(compile(`define(${models.map(sourceOf).join()});`));
        models.forEach(({ fields, optional, parent, child }, at) => {
          let ran = 0;
          const type = makers[at]({ value: 8, text: '}', make: () => [1], ran: () => ran++ });
          const layout = layoutOf(type);
          const [created, lost] = [{ ...layout.create() }, lostDefaultsOf(type)];
          expect(ran).toBe(0);

          const real = { ...new type('a', 'b') };
          expect([...layout.fields.keys()].sort()).toEqual(Object.keys(real).sort());
          const defaults = Object.entries(real).filter(
            ([name, value]) => value !== undefined && !['first', 'own', ...lost].includes(name),
          );
          expect(created).toStrictEqual(Object.fromEntries(defaults));

          const works = parent.work.length + (child.style === 'inherited' ? 0 : child.work.length);
          const computed = [...fields, { name: 'second', initial: optional }]
            .filter(({ initial }) => works > 0 && initial?.isLiteral === false)
            .map(({ name }) => name.replace(/["']/g, ''));
          expect(computed).toEqual(expect.arrayContaining(lost));
        });
      }),
      { seed: SEED, numRuns: RUNS },
    );
  });
});

it.each(['20', 'outer.value'])('reads the only field, %s, whose helper is inlined', (value) => {
  const source = `define((outer) => class { limit = ${value}; constructor(id) { this.id = id; } })`;
  const code = COMPILERS['SWC, ES2020, minified'](source);
  expect(code).toMatch(/in this\?/);
  expect({ ...layoutOf(evaluate(code)[0]({ value: 20 })).create() }).toStrictEqual({ limit: 20 });
});

it('reads damaged source without throwing', () => {
  const damage = fc.tuple(fc.nat(), fc.nat(9), fc.constantFrom('', ...'{}()[]`\'"/\\*#=;,.'));
  const outcomes = new Set();
  fc.assert(
    fc.property(model, fc.array(damage, { maxLength: 2 }), (chosen, cuts) => {
      const code = COMPILERS['SWC, ES2023'](`define(${sourceOf(chosen)})`);
      let text = code.slice(code.indexOf('class Parent'));
      for (const [seed, length, put] of cuts) {
        const at = seed % text.length;
        text = text.slice(0, at) + put + text.slice(at + length);
      }
      outcomes.add(readClassSource(text) === undefined);
    }),
    { seed: SEED, numRuns: RUNS * 10 },
  );
  expect(outcomes.size).toBe(2);
  expect(readClassSource(`class { a = ${'['.repeat(1e5)}${']'.repeat(1e5)} }`)).toBeUndefined();
});

it('reads fields that end without a semicolon', () => {
  const source = readClassSource('class {\n a = 1\n b\n get\n c() {}\n static d\n e = /;/ }');
  expect([...source.fields.keys()]).toEqual(['a', 'b', 'e']);
});
