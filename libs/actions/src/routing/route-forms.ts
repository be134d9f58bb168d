import { parsePath, type Token } from './route-pattern.js';

/** From the most specific to the least. A mixed segment is text with parameters: `:name.json`. */
const FIXED = 0;
const MIXED = 1;
const PARAMETER = 2;
const WILDCARD = 3;

interface Segment {
  readonly rank: number;
  /** The same for two segments that match the same text. */
  readonly key: string;
  /** Tests a fixed segment's key against a mixed segment. */
  readonly matches?: (text: string) => boolean;
}

/** A path with no optional part. */
export type Form = readonly Segment[];

/** The forms of a path: one with and one without each optional group. */
export function formsOf(path: string): Form[] {
  return expand(parsePath(path)).map((tokens) => {
    const segments: Token[][] = [[]];
    for (const token of tokens) {
      if (token.kind === 'text' && token.text === '/') segments.push([]);
      else segments.at(-1)!.push(token);
    }
    return segments.filter((segment) => segment.length > 0).map(toSegment);
  });
}

function expand(tokens: readonly Token[]): Token[][] {
  let forms: Token[][] = [[]];
  for (const token of tokens) {
    if (token.kind === 'optional') {
      const tails = [[], ...expand(token.tokens)];
      forms = forms.flatMap((head) => tails.map((tail) => [...head, ...tail]));
    } else {
      for (const form of forms) form.push(token);
    }
  }
  return forms;
}

function toSegment(tokens: readonly Token[]): Segment {
  const spell = (text: (text: string) => string, parameter: (pattern?: string) => string): string =>
    tokens
      .map((t) => (t.kind === 'text' ? text(t.text) : parameter('name' in t ? t.pattern : '')))
      .join('');
  // Express ignores case, so two routes that differ only in it are one.
  const key = spell(
    (text) => text.toLowerCase(),
    (pattern = '') => `\0${pattern}\0`,
  );
  if (tokens.some(({ kind }) => kind === 'wildcard')) return { rank: WILDCARD, key };
  if (tokens.every(({ kind }) => kind === 'text')) return { rank: FIXED, key };
  if (key === '\0\0') return { rank: PARAMETER, key };
  if (tokens.every((token) => !('pattern' in token && token.pattern))) {
    return { rank: MIXED, key, matches: (text) => fits(key.split('\0\0'), text) };
  }
  const source = spell(
    (text) => text.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'),
    (pattern = '.+') => `(?:${pattern.replace(/^\^|\$$/g, '')})`,
  );
  try {
    const matcher = new RegExp(`^${source}$`, 'i');
    return { rank: MIXED, key, matches: (text) => matcher.test(text) };
  } catch {
    // The router names a pattern that is no regular expression.
    return { rank: MIXED, key };
  }
}

/** Whether `text` is these pieces with something between each two. A regular expression would backtrack. */
function fits(pieces: readonly string[], text: string): boolean {
  if (!text.startsWith(pieces[0]!)) return false;
  let at = pieces[0]!.length;
  for (const piece of pieces.slice(1, -1)) {
    const found = text.indexOf(piece, at + 1);
    if (found <= at) return false;
    at = found + piece.length;
  }
  return text.length - pieces.at(-1)!.length > at && text.endsWith(pieces.at(-1)!);
}

/** Whether some URL matches both. */
export function overlap(a: Form, b: Form): boolean {
  const isWild = ({ rank }: Segment): boolean => rank === WILDCARD;
  const [x, y] = [a.findIndex(isWild), b.findIndex(isWild)];
  if (x < 0) return align(b, a, segmentsOverlap);
  if (y < 0) return align(a, b, segmentsOverlap);
  // Each wildcard can take in the other's middle, so only the ends have to agree.
  const head = Math.min(x, y);
  const tail = Math.min(a.length - a.findLastIndex(isWild), b.length - b.findLastIndex(isWild)) - 1;
  return (
    a.slice(0, head).every((segment, at) => segmentsOverlap(segment, b[at]!)) &&
    a.slice(a.length - tail).every((segment, at) => segmentsOverlap(segment, b.at(at - tail)!))
  );
}

/** Pairs each segment of `b` with one of `a`, in order. A wildcard in `a` takes one or more. */
function align(a: Form, b: Form, agree: (x: Segment, y: Segment) => boolean): boolean {
  if (a.length > b.length) return false;
  let [i, j] = [0, 0];
  // Only the latest wildcard ever has to take more: whatever an earlier one could, it can too.
  let [wildcard, taken] = [-1, 0];
  while (j < b.length) {
    if (i < a.length && agree(a[i]!, b[j]!)) {
      if (a[i]!.rank === WILDCARD) [wildcard, taken] = [i, j];
      [i, j] = [i + 1, j + 1];
    } else if (wildcard >= 0 && agree(a[wildcard]!, b[++taken]!)) {
      [i, j] = [wildcard + 1, taken + 1];
    } else {
      return false;
    }
  }
  return i === a.length;
}

function segmentsOverlap(x: Segment, y: Segment): boolean {
  if (x.rank > y.rank) return segmentsOverlap(y, x);
  if (x.rank === FIXED || y.rank > MIXED) return segmentCovers(y, x) || y.rank === WILDCARD;
  const [ours, theirs] = [x.key.split('\0'), y.key.split('\0')];
  const agree = (at: number, test: 'startsWith' | 'endsWith'): boolean =>
    ours.at(at)![test](theirs.at(at)!) || theirs.at(at)![test](ours.at(at)!);
  return agree(0, 'startsWith') && agree(-1, 'endsWith');
}

/** Whether `a` matches every URL that `b` does. */
export function covers(a: Form, b: Form): boolean {
  return align(a, b, segmentCovers);
}

function segmentCovers(x: Segment, y: Segment): boolean {
  if (x.key === '\0\0') return y.rank <= x.rank;
  if (y.rank === FIXED && x.matches) return x.matches(y.key);
  return x.key === y.key && x.rank === y.rank;
}

/** Negative when `a` is the first to be more specific, from the left. Fastify routes by this rule. */
export function compareFromLeft(a: Form, b: Form): number {
  for (const [at, segment] of a.entries()) {
    const difference = segment.rank - (b[at]?.rank ?? segment.rank);
    if (difference !== 0) return difference;
  }
  return b.length - a.length;
}
