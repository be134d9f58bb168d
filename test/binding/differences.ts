import { readFileSync } from 'node:fs';
import fc from 'fast-check';

const manual = readFileSync(new URL('../../docs/validation.md', import.meta.url), 'utf8');
const section = manual.split(/^## /m).find((part) => part.startsWith('Differences'));

/** The names in the first column of the manual's table of deliberate differences. */
export const DOCUMENTED = [...section.matchAll(/^\| (\w[^|]*?) +\|/gm)]
  .map(([, name]) => name)
  .slice(1);

export class Refusal extends Error {}

/** Rewrites one input for the oracle. A difference that the manual does not list has no effect. */
export class Allowance {
  readonly used = new Set<string>();

  constructor(
    readonly isText: boolean,
    readonly ignoresUnknown: boolean,
    readonly names = DOCUMENTED,
  ) {}

  has(name) {
    if (this.names.includes(name)) this.used.add(name);
    return this.names.includes(name);
  }

  refuse(name) {
    if (this.has(name)) throw new Refusal(name);
  }

  unknownKey(name = 'Unknown keys') {
    if (!this.ignoresUnknown) this.refuse(name);
  }

  /** For a value that the binder only passes on. */
  freeForm(value) {
    if (typeof value === 'string' && value.includes('\0')) this.refuse('Limits');
    if (Array.isArray(value)) return value.map((item) => this.freeForm(item));
    if (!isObject(value)) return value;
    const kept = Object.entries(value).filter(([key]) => {
      if (key !== 'prototype') return true;
      this.unknownKey('Prototype keys');
      return !this.has('Prototype keys');
    });
    return Object.fromEntries(kept.map(([key, inner]) => [key, this.freeForm(inner)]));
  }

  /** The value that text spells. `guesses` is true where the oracle converts text itself. */
  spelled(kind, text, guesses) {
    if (kind === 'date' && text === BARE_PLUS && this.isText && this.has('A bare plus')) {
      return new Date('2026-03-01T08:30:00Z');
    }
    const value = SPELLINGS[kind].get(text);
    if (value === undefined) {
      this.refuse('Loose spellings');
      return text;
    }
    if (!guesses) return this.has('Text') ? value : text;
    return value === false && this.has('The text false') ? value : text;
  }
}

const BARE_PLUS = '2026-03-01T09:30:00 01:00';

// Written out, so that the model shares no code with the binder.
const SPELLINGS = {
  number: new Map(Object.entries({ '0': 0, '1': 1, '7': 7, '12': 12, '-1.5': -1.5 })),
  boolean: new Map(Object.entries({ true: true, false: false })),
  date: new Map(['2026-03-01', '2026-03-01T09:30:00Z'].map((text) => [text, new Date(text)])),
};

const USUAL = {
  string: ['a', ' b ', '7', 'true'],
  number: [0, 1, 7, 12, -1.5],
  boolean: [true, false],
  date: [...SPELLINGS.date.keys(), BARE_PLUS],
  level: [0, 1, 1, 'High'],
  word: ['asc', 'desc'],
  any: ['a', 7, { a: ['b'] }, { prototype: 'a' }],
};
const ODD = [
  ...['', '', 'a', '7', '0x10', 'true', 'false', 'yes', '01/03/2026', '2026-03-01', 'a\0'],
  ...[1, 7, true, null, [], ['7'], [['7']], {}, { a: 'b' }],
];

export const isObject = (value) => typeof value === 'object' && !!value && !Array.isArray(value);

export const usualValue = (kind) => fc.constantFrom(...USUAL[kind]);

/** Mostly a value that fits, and at times one that does not. */
export const mostly = (fitting) =>
  fc.oneof({ arbitrary: fitting, weight: 7 }, { arbitrary: fc.constantFrom(...ODD), weight: 1 });

export const rarely = (arbitrary, otherwise) =>
  fc.oneof({ arbitrary: fc.constant(otherwise), weight: 4 }, { arbitrary, weight: 1 });

/** An object of these keys, of which some are left out, at times with a key that nobody declared. */
export function objectOf(entries) {
  const pair = (key, value) => value.map((one) => [[key, one]]);
  const pairs = entries.map(([key, value]) =>
    fc.oneof({ arbitrary: pair(key, value), weight: 5 }, { arbitrary: fc.constant([]), weight: 1 }),
  );
  const extra = rarely(pair('extra', fc.constant('a')), []);
  return fc.tuple(...pairs, extra).map((all) => Object.fromEntries(all.flat()));
}

/** As a query string or a form delivers data: every value is text. */
export function asText(value) {
  if (Array.isArray(value)) return value.map(asText);
  if (!isObject(value)) return String(value ?? '');
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, asText(inner)]));
}
