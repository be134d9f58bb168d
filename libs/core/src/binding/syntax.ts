import type { AnyNode } from 'acorn';

/** Makes a new copy of a literal's value on each call. */
export type Literal = () => unknown;

/** A write to a field of `this`. A private or computed field has no name. */
export interface Store {
  readonly name: string | undefined;
  readonly value: AnyNode | undefined;
}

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

/** What a body always runs, in order. A minifier moves statements into the head of the next one. */
export function stepsOf(node: AnyNode | null | undefined): AnyNode[] {
  if (!node || node.type === 'EmptyStatement') return [];
  switch (node.type) {
    case 'BlockStatement':
      return node.body.flatMap(stepsOf);
    case 'ExpressionStatement':
      return stepsOf(node.expression);
    case 'SequenceExpression':
      return node.expressions.flatMap(stepsOf);
    case 'IfStatement':
      return [...stepsOf(node.test), node];
    case 'SwitchStatement':
      return [...stepsOf(node.discriminant), node];
    case 'ForStatement':
      return [...stepsOf(node.init), node];
    case 'ForInStatement':
    case 'ForOfStatement':
      return [...stepsOf(node.right), node];
    default:
      return [node];
  }
}

/** Finds `this.name = …`, and the `define(this, 'name', …)` that compilers write for a field. */
export function storeIn(node: AnyNode): Store | undefined {
  if (node.type === 'AssignmentExpression') {
    const { left, operator, right } = node;
    if (left.type !== 'MemberExpression' || left.object.type !== 'ThisExpression') return undefined;
    const value = ['=', '??=', '||='].includes(operator) ? right : node;
    return { name: nameOf(left.property, left.computed), value };
  }
  if (node.type !== 'CallExpression') return undefined;
  const [target, key, value] = node.arguments;
  const name = target?.type === 'ThisExpression' && key ? nameOf(key, true) : undefined;
  if (name === undefined) return undefined;
  if (!isObjectMethod(node.callee, 'defineProperty') || value?.type !== 'ObjectExpression') {
    return { name, value };
  }
  const held = value.properties.find(
    (member) => member.type === 'Property' && nameOf(member.key, member.computed) === 'value',
  );
  return { name, value: held?.type === 'Property' ? held.value : node };
}

export function isObjectMethod(callee: AnyNode, name: string): boolean {
  return (
    callee.type === 'MemberExpression' &&
    nameOf(callee.object, false) === 'Object' &&
    nameOf(callee.property, callee.computed) === name
  );
}

export function isFunction({ type }: AnyNode): boolean {
  return type === 'ArrowFunctionExpression' || type === 'FunctionExpression';
}

export function hasOwnThis({ type }: AnyNode): boolean {
  return type === 'FunctionExpression' || type === 'FunctionDeclaration' || type === 'ClassBody';
}
