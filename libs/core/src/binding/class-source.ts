import { parseExpressionAt, type AnyNode, type Function as FunctionNode } from 'acorn';
import {
  inlinedStoreIn,
  isObjectMethod,
  stepsOf,
  storeIn,
  type Store,
} from './constructor-steps.js';
import {
  freeNamesOf,
  hasOwnThis,
  isCoverageCounter,
  isFunction,
  literalOf,
  nameOf,
  namesBoundBy,
  nodesOf,
  withoutCounters,
  type Literal,
} from './syntax.js';

/** The value that a field has when the constructor is given no argument. */
export interface Default {
  /** Missing when only running the code can tell the value. */
  readonly literal: Literal | undefined;
  /** True when it stands in for an argument, which a subclass may pass. */
  readonly isForArgument: boolean;
}

/**
 * What one class, without its parents, says about its instances. JavaScript has no reflection on
 * fields, and a constructor that needs arguments must not be run to find out, so this reads the
 * text of the class. Property names survive compilers and minifiers.
 */
export interface ClassSource {
  /** Each field, with the position of the constructor parameter that is assigned to it, if any. */
  readonly fields: ReadonlyMap<string, number | undefined>;
  readonly defaults: ReadonlyMap<string, Default>;
  readonly hasParameters: boolean;
  /** True when the class has no constructor, or one that hands its arguments to `super`. */
  readonly forwardsArguments: boolean;
  /** True when the constructor only stores its arguments, and no default is made from them. */
  readonly onlyStores: boolean;
}

// The text is cut out of its module, and may use what the code around it declares.
const PARSING = {
  ecmaVersion: 'latest',
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
} as const;

const UNKNOWN: Default = { literal: undefined, isForArgument: false };
const UNSET: Default = { literal: () => undefined, isForArgument: false };

/** Gives `undefined` for a built-in class, and for syntax that the parser does not know. */
export function readClassSource(text: string): ClassSource | undefined {
  let root: AnyNode;
  try {
    root = parseExpressionAt(text, 0, PARSING);
  } catch {
    return undefined;
  }
  const reader = new SourceReader();
  if (root.type === 'FunctionExpression') reader.readConstructor(root);
  if (root.type !== 'ClassExpression') return reader;
  const members = root.body.body;
  for (const member of members) {
    if (member.type !== 'PropertyDefinition' || member.static) continue;
    reader.store({ name: nameOf(member.key, member.computed), value: member.value ?? undefined });
  }
  for (const member of members) {
    if (member.type === 'MethodDefinition' && member.kind === 'constructor') {
      reader.readConstructor(member.value);
    }
  }
  return reader;
}

class SourceReader implements ClassSource {
  readonly fields = new Map<string, number | undefined>();
  readonly defaults = new Map<string, Default>();
  hasParameters = false;
  forwardsArguments = true;
  onlyStores = true;

  private readonly positions = new Map<string, number>();
  private readonly fallbacks = new Map<string, AnyNode>();
  /** The names whose values may come from an argument. */
  private readonly locals = new Set(['arguments']);

  readConstructor({ params, body }: FunctionNode): void {
    this.readParameters(params);
    this.forwardsArguments = false;
    const steps = new Set(stepsOf(body));
    for (const node of nodesOf(body, isFunction)) {
      if (node.type !== 'VariableDeclaration' || !(node.kind === 'var' || steps.has(node)))
        continue;
      for (const { id } of node.declarations) this.declare(id);
    }

    const variables = new Map<string, AnyNode>();
    const inlined = new Set<AnyNode>();
    for (const step of steps) {
      let store = inlinedStoreIn(step, variables);
      if (store !== undefined) inlined.add(step);
      store ??= storeIn(step);
      if (store !== undefined) this.store(store);
      else if (!this.isHarmless(step, variables)) this.onlyStores = false;
    }
    for (const node of nodesOf(body, (each) => hasOwnThis(each) || inlined.has(each))) {
      if (node.type === 'CallExpression' && node.callee.type === 'Super') {
        this.forwardsArguments ||= node.arguments[0]?.type === 'SpreadElement';
      }
      if (!steps.has(node)) this.storeOnSomePaths(node);
    }
  }

  /** A write that every construction makes. The last one decides the field's default. */
  store({ name, value: written }: Store): void {
    const value = written && withoutCounters(written);
    if (value !== undefined && !this.isStorable(value)) this.onlyStores = false;
    if (name === undefined) return;
    this.fields.set(name, this.positionOf(value));
    this.defaults.set(name, value === undefined ? UNSET : this.defaultIn(value, false));
  }

  private storeOnSomePaths(node: AnyNode): void {
    const { name, value } = storeIn(node) ?? {};
    if (name === undefined) return;
    this.fields.set(name, this.fields.get(name) ?? this.positionOf(value));
    // `if (limit) this.limit = limit` leaves the default as it is. Any other write may change it.
    const hasDefault = (this.defaults.get(name) ?? UNSET) !== UNSET;
    if (hasDefault && this.positionOf(value) === undefined) {
      this.defaults.set(name, UNKNOWN);
    }
  }

  private readParameters(parameters: readonly AnyNode[]): void {
    this.hasParameters = parameters.length > 0;
    parameters.forEach((parameter) => this.declare(parameter));
    parameters.forEach((parameter, position) => {
      const target = parameter.type === 'AssignmentPattern' ? parameter.left : parameter;
      if (target.type === 'Identifier') this.positions.set(target.name, position);
      else if (target.type !== 'RestElement') this.onlyStores = false;
      if (parameter.type === 'AssignmentPattern' && !this.isIndependent(parameter.right)) {
        this.onlyStores = false;
      }
    });
  }

  private declare(pattern: AnyNode): void {
    for (const name of namesBoundBy(pattern)) this.locals.add(name);
    for (const node of nodesOf(pattern, isFunction)) {
      if (node.type !== 'AssignmentPattern' || node.left.type !== 'Identifier') continue;
      this.fallbacks.set(node.left.name, node.right);
    }
  }

  private positionOf(value: AnyNode | undefined): number | undefined {
    return value?.type === 'Identifier' ? this.positions.get(value.name) : undefined;
  }

  private defaultIn(written: AnyNode, isForArgument: boolean): Default {
    const value = withoutCounters(written);
    if (isFunction(value)) return UNSET;
    if (!this.usesArguments(value)) {
      const literal = literalOf(value);
      return literal !== undefined && literal() === undefined ? UNSET : { literal, isForArgument };
    }
    if (value.type === 'LogicalExpression' && value.operator !== '&&') {
      const left = this.defaultIn(value.left, true);
      return left === UNSET ? this.defaultIn(value.right, true) : left;
    }
    // `limit === undefined ? 20 : limit`, and any other choice between a parameter and a value.
    const options =
      value.type === 'ConditionalExpression' ? [value.consequent, value.alternate] : [];
    if (options.some((one) => this.positionOf(one) !== undefined)) return UNKNOWN;
    const fallback = value.type === 'Identifier' ? this.fallbacks.get(value.name) : undefined;
    return fallback && !this.usesArguments(fallback) ? this.defaultIn(fallback, true) : UNSET;
  }

  /** A parameter as it is, a value that owes nothing to one, or `parameter ?? value`. */
  private isStorable(written: AnyNode): boolean {
    const value = withoutCounters(written);
    if (value.type === 'SpreadElement') return this.isStorable(value.argument);
    if (value.type === 'LogicalExpression' && value.operator !== '&&') {
      return this.isStorable(value.left) && this.isStorable(value.right);
    }
    return value.type === 'Identifier' || this.isIndependent(value);
  }

  /** `super(id)`, `Object.assign(this, fields)`, a coverage counter, or a compiler's variable. */
  private isHarmless(step: AnyNode, variables: Map<string, AnyNode>): boolean {
    if (step.type === 'VariableDeclaration') return step.declarations.every(({ init }) => !init);
    if (step.type === 'AssignmentExpression' && step.left.type === 'Identifier') {
      variables.set(step.left.name, step.right);
      return this.locals.has(step.left.name) && this.isIndependent(step.right);
    }
    if (step.type !== 'CallExpression') return isCoverageCounter(step);
    const { callee, arguments: given } = step;
    if (callee.type === 'Super') return given.every((each) => this.isStorable(each));
    return (
      isObjectMethod(callee, 'assign') &&
      given[0]?.type === 'ThisExpression' &&
      given.slice(1).every((each) => this.positionOf(each) !== undefined)
    );
  }

  private isIndependent(value: AnyNode): boolean {
    if (isFunction(withoutCounters(value))) return true;
    const usesThis = nodesOf(value, hasOwnThis).some(
      ({ type }) => type === 'ThisExpression' || type === 'Super',
    );
    return !usesThis && !this.usesArguments(value);
  }

  private usesArguments(value: AnyNode): boolean {
    return freeNamesOf(value).some((name) => this.locals.has(name));
  }
}
