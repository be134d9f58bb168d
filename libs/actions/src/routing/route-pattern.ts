/** One piece of a path: literal text, a parameter, or an optional group of pieces. */
export type Token =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'parameter' | 'wildcard'; readonly name: string; readonly pattern?: string }
  | { readonly kind: 'optional'; readonly tokens: readonly Token[] };

const PIECE =
  /\\(.)|(::)|(\/)?:(?:"([^"]+)"|([\p{ID_Continue}$]+))(?:\(((?:\\.|\([^)]*\)|[^)])*)\))?(\?)?|(?:\*([\p{ID_Continue}$]*)|\(\.\*\))|([^])/gu;

/** Reads the path syntax of Express (`:id`, `*rest`, `{/:id}`) and of Fastify (`:id?`, `:id(\d+)`, `*`). */
export function parsePath(path: string): Token[] {
  const open: Token[][] = [[]];
  for (const match of path.matchAll(PIECE)) {
    const [, escaped, colon, slash, quoted, bare, pattern, optional, rest, character] = match;
    const tokens = open.at(-1)!;
    const name = quoted ?? bare;
    if (name !== undefined) {
      const pieces: Token[] = slash ? [{ kind: 'text', text: slash }] : [];
      pieces.push({ kind: 'parameter', name, pattern });
      tokens.push(...(optional ? [{ kind: 'optional', tokens: pieces } as const] : pieces));
    } else if (character === '{') {
      open.push([]);
      tokens.push({ kind: 'optional', tokens: open.at(-1)! });
    } else if (character === '}' && open.length > 1) {
      open.pop();
    } else if (escaped ?? colon ?? character) {
      tokens.push({ kind: 'text', text: escaped ?? character ?? ':' });
    } else if (rest) {
      tokens.push({ kind: 'wildcard', name: rest });
    } else {
      tokens.push({ kind: 'optional', tokens: [{ kind: 'wildcard', name: 'path' }] });
    }
  }
  return open[0]!;
}

export function parameterNames(tokens: readonly Token[]): string[] {
  return tokens.flatMap((token) => {
    if (token.kind === 'optional') return parameterNames(token.tokens);
    return token.kind === 'text' ? [] : [token.name];
  });
}

/** From the most specific to the least. A mixed segment is text with parameters: `:name.json`. */
const FIXED = 0;
const MIXED = 1;
const PARAMETER = 2;
const WILDCARD = 3;

interface Segment {
  readonly rank: number;
  /** The same for two segments that match the same text. */
  readonly key: string;
  readonly matcher?: RegExp;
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
  return tokens.reduce<Token[][]>(
    (heads, token) => {
      const tails = token.kind === 'optional' ? [[], ...expand(token.tokens)] : [[token]];
      return heads.flatMap((head) => tails.map((tail) => [...head, ...tail]));
    },
    [[]],
  );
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
  const source = spell(
    (text) => text.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'),
    (pattern = '.+') => `(?:${pattern.replace(/^\^|\$$/g, '')})`,
  );
  return { rank: MIXED, key, matcher: new RegExp(`^${source}$`, 'i') };
}

/** Whether some URL matches both. */
export function overlap(a: Form, b: Form, i = 0, j = 0): boolean {
  const x = a[i];
  const y = b[j];
  if (x === undefined || y === undefined) return x === y;
  if (!segmentsOverlap(x, y)) return false;
  return (
    overlap(a, b, i + 1, j + 1) ||
    (x.rank === WILDCARD && overlap(a, b, i, j + 1)) ||
    (y.rank === WILDCARD && overlap(a, b, i + 1, j))
  );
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
export function covers(a: Form, b: Form, i = 0, j = 0): boolean {
  const x = a[i];
  const y = b[j];
  if (x === undefined || y === undefined) return x === y;
  if (!segmentCovers(x, y)) return false;
  return covers(a, b, i + 1, j + 1) || (x.rank === WILDCARD && covers(a, b, i, j + 1));
}

function segmentCovers(x: Segment, y: Segment): boolean {
  if (x.key === '\0\0') return y.rank <= x.rank;
  if (y.rank === FIXED && x.matcher) return x.matcher.test(y.key);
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
