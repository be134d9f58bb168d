import { MediatorConfigurationError } from 'nestjs-mediator';

/** One piece of a path: literal text, a parameter, or an optional group of pieces. */
export type Token =
  | { readonly kind: 'text'; readonly text: string }
  | { readonly kind: 'parameter' | 'wildcard'; readonly name: string; readonly pattern?: string }
  | { readonly kind: 'optional'; readonly tokens: readonly Token[] };

const PIECE =
  /\\(.)|(::)|(\/)?:(?:"([^"]+)"|([\p{ID_Continue}$]+))|(?:\*([\p{ID_Continue}$]*)|\(\.\*\))|([^])/uy;

/** Each one doubles the forms that have to be compared. */
const MAX_OPTIONAL_PARTS = 10;

/** Reads the path syntax of Express (`:id`, `*rest`, `{/:id}`) and of Fastify (`:id?`, `:id(\d+)`, `*`). */
export function parsePath(path: string): Token[] {
  const open: Token[][] = [[]];
  let optionalParts = 0;
  const optional = (tokens: Token[]): Token => {
    if (++optionalParts <= MAX_OPTIONAL_PARTS) return { kind: 'optional', tokens };
    throw new MediatorConfigurationError([
      `The path ${path.slice(0, 200)} has more than ${MAX_OPTIONAL_PARTS} optional parts. ` +
        'Move some of them to the query.',
    ]);
  };
  for (let at = 0; at < path.length;) {
    PIECE.lastIndex = at;
    const [piece, escaped, colon, slash, quoted, bare, rest, character] = PIECE.exec(path)!;
    at += piece.length;
    const tokens = open.at(-1)!;
    const name = quoted ?? bare;
    if (name !== undefined) {
      const pattern = path[at] === '(' ? patternAt(path, at) : undefined;
      if (pattern !== undefined) at += pattern.length + '()'.length;
      const pieces: Token[] = slash ? [{ kind: 'text', text: slash }] : [];
      pieces.push({ kind: 'parameter', name, pattern });
      const isOptional = path[at] === '?';
      if (isOptional) at++;
      tokens.push(...(isOptional ? [optional(pieces)] : pieces));
    } else if (character === '{') {
      open.push([]);
      tokens.push(optional(open.at(-1)!));
    } else if (character === '}' && open.length > 1) {
      open.pop();
    } else if (escaped ?? colon ?? character) {
      tokens.push({ kind: 'text', text: escaped ?? character ?? ':' });
    } else if (rest) {
      tokens.push({ kind: 'wildcard', name: rest });
    } else {
      tokens.push(optional([{ kind: 'wildcard', name: 'path' }]));
    }
  }
  return open[0]!;
}

/** The text between the parenthesis at `start` and its partner. With none, the router will complain. */
function patternAt(path: string, start: number): string {
  let end = start;
  for (let depth = 0; end < path.length; end++) {
    if (path[end] === '\\') end++;
    else if (path[end] === '(') depth++;
    else if (path[end] === ')' && --depth === 0) break;
  }
  return path.slice(start + 1, end);
}

export function parameterNames(tokens: readonly Token[]): string[] {
  return tokens.flatMap((token) => {
    if (token.kind === 'optional') return parameterNames(token.tokens);
    return token.kind === 'text' ? [] : [token.name];
  });
}
