/** What a statement means for the transaction that it runs in. */
export type Meaning =
  | { readonly kind: 'begin' | 'modes'; readonly modes: string }
  | { readonly kind: 'savepoint' | 'release' | 'rollback to'; readonly name: string }
  | { readonly kind: 'script'; readonly statements: readonly string[] }
  | {
      readonly kind:
        | 'plain'
        | 'commit'
        | 'rollback'
        | 'unsupported'
        | 'listen'
        /** It may undo the role. */
        | 'reset'
        /** It may commit by itself. */
        | 'routine';
    };

const PLAIN: Meaning = { kind: 'plain' };
const ORDINARY = /^\s*(?:select|insert|update|delete|with)\b/i;
const TOKEN =
  /--[^\n\r]*|\/\*|[eE]?'|"|\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$|;|[\w\u0080-\uffff][\w$\u0080-\uffff]*/g;
/** More than any statement that controls a transaction has. */
const WORDS_KEPT = 12;

interface Piece {
  readonly text: string;
  readonly words: readonly string[];
}

export function meaningOf(text: string | undefined): Meaning {
  if (typeof text !== 'string' || (ORDINARY.test(text) && !text.includes(';'))) return PLAIN;
  const pieces = split(text);
  if (pieces.length === 1) return meaningOfWords(pieces[0]!.words);
  const isPlain = pieces.every(({ words }) => /plain|routine/.test(meaningOfWords(words).kind));
  return isPlain ? PLAIN : { kind: 'script', statements: pieces.map((piece) => piece.text) };
}

/** Whether it may leave a transaction or savepoint open. */
export function leavesOpen(meaning: Meaning): boolean {
  if (meaning.kind !== 'script') return meaning.kind === 'begin' || meaning.kind === 'savepoint';
  const meanings = meaning.statements.map(meaningOf);
  const end = meanings.findLastIndex(({ kind }) => kind === 'commit' || kind === 'rollback');
  return meanings.slice(end + 1).some(leavesOpen);
}

/** The first word of each statement, in lower case. */
export function verbsOf(text: string): string[] {
  return split(text).map(({ words }) => words[0]!);
}

function meaningOfWords(words: readonly string[]): Meaning {
  const [first, second] = words;
  const rest = words.slice(1).filter((word) => word !== 'transaction' && word !== 'work');
  switch (first) {
    case 'begin':
    case 'start':
      return { kind: 'begin', modes: rest.join(' ') };
    case 'commit':
    case 'end':
    case 'rollback':
    case 'abort':
      if (rest[0] === 'to') return { kind: 'rollback to', name: words.at(-1)! };
      if (rest.length > 0 && rest.join(' ') !== 'and no chain') return { kind: 'unsupported' };
      return { kind: first === 'commit' || first === 'end' ? 'commit' : 'rollback' };
    case 'savepoint':
    case 'release':
      return { kind: first, name: words.at(-1)! };
    case 'prepare':
      return second === 'transaction' ? { kind: 'unsupported' } : PLAIN;
    case 'set':
      if (second === 'transaction' && rest[0] !== 'snapshot')
        return { kind: 'modes', modes: rest.join(' ') };
      return /\b(authorization|role (to )?(none|default))\b/.test(rest.join(' '))
        ? { kind: 'reset' }
        : PLAIN;
    case 'reset':
    case 'discard':
      return { kind: 'reset' };
    case 'listen':
    case 'unlisten':
      return { kind: 'listen' };
    case 'call':
    case 'do':
      return { kind: 'routine' };
    default:
      return PLAIN;
  }
}

/** The statements of a text, each with its first words in lower case. */
function split(text: string): Piece[] {
  const pieces: Piece[] = [];
  let words: string[] = [];
  let [start, previous] = [0, ''];
  // The body of a function in BEGIN ATOMIC … END has semicolons of its own.
  let depth = 0;
  const close = (end: number): void => {
    if (words.length > 0) pieces.push({ text: text.slice(start, end), words });
    [words, start] = [[], end + 1];
  };

  TOKEN.lastIndex = 0;
  for (let match; (match = TOKEN.exec(text));) {
    let [token] = match;
    if (token.startsWith('--')) continue;
    if (token === ';') {
      if (depth === 0) close(match.index);
      continue;
    }
    if (token === '/*' || token.startsWith('$') || token.endsWith("'") || token === '"') {
      const from = TOKEN.lastIndex;
      TOKEN.lastIndex = endOf(text, token, from);
      if (token === '/*') continue;
      token = token === '"' ? text.slice(from, TOKEN.lastIndex - 1) : "'";
    } else {
      token = token.toLowerCase();
      if (token === 'atomic' && previous === 'begin') depth++;
      else if (depth > 0 && token === 'case') depth++;
      else if (depth > 0 && token === 'end') depth--;
    }
    previous = token;
    if (words.length < WORDS_KEPT) words.push(token);
  }
  close(text.length);
  return pieces;
}

/** The index after the comment, string or quoted name that `opener` begins. */
function endOf(text: string, opener: string, from: number): number {
  if (opener.startsWith('$')) {
    const at = text.indexOf(opener, from);
    return at < 0 ? text.length : at + opener.length;
  }
  const quote = opener.at(-1);
  for (let index = from, depth = 1; index < text.length; index++) {
    const character = text[index];
    if (opener === '/*') {
      const pair = text.slice(index, index + 2);
      if (pair !== '/*' && pair !== '*/') continue;
      index++;
      if ((depth += pair === '/*' ? 1 : -1) === 0) return index + 1;
    } else if (character === '\\' && opener.length === 2) index++;
    else if (character === quote && text[++index] !== quote) return index;
  }
  return text.length;
}
