import type { AnyNode } from 'acorn';

/** Makes a new copy of a literal's value on each call. */
export type Literal = () => unknown;

/** Each node of a tree, without the names of properties. It does not go below a node that `stops`. */
export function nodesOf(root: AnyNode, stops?: (node: AnyNode) => boolean): AnyNode[] {
  const nodes = [root];
  for (const node of nodes) {
    if (stops?.(node)) continue;
    const isNamed = 'computed' in node && !node.computed;
    for (const [key, value] of Object.entries(node)) {
      if (isNamed && (key === 'key' || key === 'property')) continue;
      for (const child of [value].flat() as (Partial<AnyNode> | null | undefined)[]) {
        if (typeof child?.type === 'string') nodes.push(child as AnyNode);
      }
    }
  }
  return nodes;
}

/** The names that a parameter or a declaration binds. */
export function namesBoundBy(pattern: AnyNode): string[] {
  return nodesOf(pattern, ({ type }) => type === 'AssignmentPattern').flatMap((node) => {
    if (node.type === 'AssignmentPattern') return namesBoundBy(node.left);
    return node.type === 'Identifier' ? [node.name] : [];
  });
}

/** The variables that code takes from outside. A minifier uses one name for many variables. */
export function freeNamesOf(root: AnyNode): string[] {
  return nodesOf(root, isFunction).flatMap((node) => {
    if (node.type === 'Identifier') return [node.name];
    if (node.type !== 'ArrowFunctionExpression' && node.type !== 'FunctionExpression') return [];
    const declared = nodesOf(node.body, isFunction).flatMap((inner) =>
      inner.type === 'VariableDeclarator' ? [inner.id] : [],
    );
    const bound = new Set([...node.params, ...declared].flatMap(namesBoundBy));
    if (node.type === 'FunctionExpression') bound.add('arguments');
    return [...new Set(freeNamesOf(node.body))].filter((name) => !bound.has(name));
  });
}

/** The name that the key of a member spells, unless it is private or computed at run time. */
export function nameOf(key: AnyNode, computed: boolean): string | undefined {
  if (key.type === 'Identifier') return computed ? undefined : key.name;
  const value = literalOf(key)?.();
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

/** True for the `counters().s[3]++` that a coverage tool puts before statements and values. */
export function isCoverageCounter(node: AnyNode): boolean {
  if (node.type !== 'UpdateExpression') return false;
  let base: AnyNode = node.argument;
  if (base.type !== 'MemberExpression' || base.property.type !== 'Literal') return false;
  while (base.type === 'MemberExpression') base = base.object;
  return base.type === 'CallExpression' && base.arguments.length === 0;
}

export function withoutCounters(node: AnyNode): AnyNode {
  if (node.type !== 'SequenceExpression') return node;
  const [only, ...others] = node.expressions.filter((each) => !isCoverageCounter(each));
  return only !== undefined && others.length === 0 ? withoutCounters(only) : node;
}

/** Reads a value that is written out, in the spellings of minifiers too: `!0`, `void 0`. */
export function literalOf(written: AnyNode): Literal | undefined {
  const node = withoutCounters(written);
  switch (node.type) {
    case 'Literal':
      return node.regex ? undefined : constant(node.value);
    case 'Identifier':
      return node.name === 'undefined' ? constant(undefined) : undefined;
    case 'TemplateLiteral':
      return node.expressions.length === 0 ? constant(node.quasis[0]?.value.cooked) : undefined;
    case 'UnaryExpression': {
      const operand = literalOf(node.argument);
      if (operand === undefined) return undefined;
      if (node.operator === '-') return constant(-(operand() as number));
      if (node.operator === '!') return constant(!operand());
      return node.operator === 'void' ? constant(undefined) : undefined;
    }
    case 'ArrayExpression': {
      const items = node.elements.map((item) => (item ? literalOf(item) : undefined));
      return items.every((item) => item !== undefined)
        ? () => items.map((item) => item())
        : undefined;
    }
    case 'ObjectExpression': {
      const entries: [string, Literal][] = [];
      for (const member of node.properties) {
        if (member.type !== 'Property') return undefined;
        const [key, value] = [nameOf(member.key, member.computed), literalOf(member.value)];
        if (key === undefined || key === '__proto__' || value === undefined) return undefined;
        entries.push([key, value]);
      }
      return () => Object.fromEntries(entries.map(([key, value]) => [key, value()]));
    }
    default:
      return undefined;
  }
}

function constant(value: unknown): Literal {
  return () => value;
}

export function isFunction({ type }: AnyNode): boolean {
  return type === 'ArrowFunctionExpression' || type === 'FunctionExpression';
}

export function hasOwnThis({ type }: AnyNode): boolean {
  return type === 'FunctionExpression' || type === 'FunctionDeclaration' || type === 'ClassBody';
}
