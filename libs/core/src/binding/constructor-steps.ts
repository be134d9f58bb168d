import type { AnyNode } from 'acorn';
import { nameOf } from './syntax.js';

/** A write to a field of `this`. A private or computed field has no name. */
export interface Store {
  readonly name: string | undefined;
  readonly value: AnyNode | undefined;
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

/**
 * A minifier writes that helper out where it has one caller, and keeps its arguments in variables:
 * `k = 'limit', k in this ? Object.defineProperty(…) : this[k] = 20`.
 */
export function inlinedStoreIn(
  node: AnyNode,
  variables: ReadonlyMap<string, AnyNode>,
): Store | undefined {
  if (node.type !== 'ConditionalExpression') return undefined;
  const { test, alternate } = node;
  if (test.type !== 'BinaryExpression' || test.right.type !== 'ThisExpression') return undefined;
  if (test.operator !== 'in' || alternate.type !== 'AssignmentExpression') return undefined;
  const valueOf = (held: AnyNode): AnyNode =>
    held.type === 'Identifier' ? (variables.get(held.name) ?? held) : held;
  const key = test.left.type === 'AssignmentExpression' ? test.left.right : test.left;
  return { name: nameOf(valueOf(key), true), value: valueOf(alternate.right) };
}

export function isObjectMethod(callee: AnyNode, name: string): boolean {
  return (
    callee.type === 'MemberExpression' &&
    nameOf(callee.object, false) === 'Object' &&
    nameOf(callee.property, callee.computed) === name
  );
}
