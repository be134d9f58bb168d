import type { Type } from '@nestjs/common';

/**
 * What one class, without its parents, says about its instances. JavaScript has no reflection on
 * fields, and a constructor that needs arguments must not be run to find out, so this reads the
 * text of the class. Property names survive compilers and minifiers.
 */
export interface ClassSource {
  /** Each field, with the position of the constructor parameter that is assigned to it, if any. */
  readonly fields: ReadonlyMap<string, number | undefined>;
  /** True when the class has no constructor, or one that hands its arguments to `super`. */
  readonly forwardsArguments: boolean;
}

const TOKEN =
  /\/\/.*|\/\*[^]*?\*\/|"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'|#?[\p{ID_Continue}$]+|\.{3}|[=!]==?|=>|\S/gu;
const REGEXP = /\/(?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\\n])+\/\w*/y;
const TEMPLATE_TEXT = /(?:\\[^]|\$(?!\{)|[^`\\$])*(?:`|\$\{)/y;
const BEFORE_REGEXP = /^(?:[(,=:[!&|?{};+*<>]|=>|[=!]==?|return)$/;
const NAME = /^[\p{ID_Start}$_]/u;

/** A token, or a bracket with all that it encloses. */
interface Node {
  readonly text: string;
  readonly inside: Node[];
}

export function readClassSource(type: Type): ClassSource {
  const body = parse(Function.prototype.toString.call(type)).findLast(({ text }) => text === '{');
  const fields = new Map<string, number | undefined>();
  let forwardsArguments = true;
  for (const [first, second, third] of membersOf(body?.inside ?? [])) {
    if (first === undefined) continue;
    if (first.text === 'constructor' && second !== undefined && third !== undefined) {
      readAssignments(third.inside, parameterNames(second.inside), fields);
      forwardsArguments = third.inside.some(
        (node, at, all) => all[at - 1]?.text === 'super' && node.inside[0]?.text === '...',
      );
    } else if (second === undefined || second.text === '=') {
      const name = nameIn(first.text);
      if (name !== undefined && !fields.has(name)) fields.set(name, undefined);
    }
  }
  return { fields, forwardsArguments };
}

function parse(source: string): Node[] {
  const root: Node = { text: '', inside: [] };
  const open = [root];
  const tokens = new RegExp(TOKEN);
  const take = (pattern: RegExp, from: number): string => {
    pattern.lastIndex = from;
    const text = pattern.exec(source)?.[0] ?? '';
    if (text !== '') tokens.lastIndex = from + text.length;
    return text;
  };
  for (let match = tokens.exec(source); match !== null; match = tokens.exec(source)) {
    let [text] = match;
    const siblings = (open.at(-1) ?? root).inside;
    if (text.startsWith('//') || text.startsWith('/*')) continue;
    if (text === '/' && BEFORE_REGEXP.test(siblings.at(-1)?.text ?? ';')) take(REGEXP, match.index);
    if (text === ')' || text === ']' || text === '}') {
      if (open.pop()?.text !== '${') continue;
      text = '`';
    }
    if (text === '`' && take(TEMPLATE_TEXT, tokens.lastIndex).endsWith('{')) text = '${';
    const node: Node = { text, inside: [] };
    (open.at(-1) ?? root).inside.push(node);
    if (text === '(' || text === '[' || text === '{' || text === '${') open.push(node);
  }
  return root.inside;
}

/** A field ends at a semicolon; a method or static block ends with its braces. */
function membersOf(body: readonly Node[]): Node[][] {
  const members: Node[][] = [];
  let member: Node[] = [];
  for (const node of body) {
    if (node.text !== ';') member.push(node);
    if (node.text === ';' || (node.text === '{' && !member.some(({ text }) => text === '='))) {
      members.push(member);
      member = [];
    }
  }
  return [...members, member];
}

function parameterNames(list: readonly Node[]): string[] {
  return list.filter((_, at) => at === 0 || list[at - 1]?.text === ',').map(({ text }) => text);
}

/** Finds `this.name = …`, and the `define(this, 'name', …)` that compilers write for a field. */
function readAssignments(
  nodes: readonly Node[],
  parameters: readonly string[],
  fields: Map<string, number | undefined>,
): void {
  nodes.forEach((node, at) => {
    readAssignments(node.inside, parameters, fields);
    if (node.text !== 'this') return;
    const rest = nodes.slice(at + 1, at + 6);
    const quoted = rest[0]?.text === '[' ? rest[0].inside[0]?.text : undefined;
    const texts = rest.map(({ text }) => text);
    const [dot, key, equals, value, end] = /^["']/.test(quoted ?? '')
      ? ['.', quoted, ...texts.slice(1)]
      : texts;
    const name = nameIn(key ?? '');
    if (name === undefined) return;
    if (dot === '.' && equals === '=') {
      const position = parameters.indexOf(value ?? '');
      const isWhole = end === undefined || end === ';' || end === ',';
      fields.set(name, isWhole && position >= 0 ? position : undefined);
    } else if (dot === ',' && at === 0 && name !== key && !fields.has(name)) {
      fields.set(name, undefined);
    }
  });
}

function nameIn(token: string): string | undefined {
  if (token.startsWith('"') || token.startsWith("'")) return token.slice(1, -1);
  return NAME.test(token) ? token : undefined;
}
