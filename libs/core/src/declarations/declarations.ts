import type { MessageIdentity } from '../messages/message-identity.js';
import type { Class } from '../messages/message.js';
import type { PipelineEntry } from '../messages/pipeline.js';

/** When a subscriber runs. */
export type Delivery = 'inline' | 'after-commit' | 'background' | 'durable';

export interface RequestRole {
  kind: 'command' | 'query' | 'internal';
  targets: readonly (Class | string)[];
  method: 'handle' | 'execute';
  outputChannel?: string | undefined;
  /** Set for a role from `handlerMappings`, of which a class may have several. */
  mapped?: boolean;
}

/** An add-on's way to call a durable subscriber that has no `handle`. Each call is one transaction. */
export interface Driver {
  /** What errors call the subscriber, such as 'a saga'. */
  readonly noun: string;
  /** Gets what the innermost pipeline passes on. */
  call(instance: object, message: unknown): unknown;
  /** The `JobOwner.key` for a published event. Its error is the publisher's. */
  keyOf(event: object): string;
  /** The add-on's own message: the decorators on the subscriber's class do not apply to it. */
  readonly bare?: boolean;
}

export interface Subscription {
  event: Class;
  priority: number;
  delivery: Delivery;
  name: string | undefined;
  /** Set by `@SendOn`. */
  toCommand?: (event: never) => object;
  /** @internal */
  driver?: Driver | undefined;
}

export interface Mark {
  marker: {
    markerName: string;
    requires: string | undefined;
    on: 'handler' | 'controller' | 'any';
    sends: boolean | undefined;
  };
  value: unknown;
}

/** All that the decorators said of one class. Lists are in reading order, top to bottom. */
export interface Declarations {
  roles?: RequestRole[];
  subscriptions?: Subscription[];
  pipelines?: PipelineEntry[];
  skips?: (Class | 'all')[];
  marks?: Mark[];
  identity?: MessageIdentity;
  namedSubclasses?: Class[];
}

// One property on the class: start-up reads it for every provider, and Reflect.getMetadata costs
// several times as much.
const KEY = Symbol.for('nestjs-mediator:declarations');
type Declared = { [KEY]?: Declarations };

export function declare(target: object): Declarations {
  if (!Object.hasOwn(target, KEY)) Object.defineProperty(target, KEY, { value: {} });
  return (target as Required<Declared>)[KEY];
}

export function ownDeclarations(target: object): Declarations | undefined {
  return Object.hasOwn(target, KEY) ? (target as Declared)[KEY] : undefined;
}

/**
 * A class's declarations with those it inherits. Pipelines and marks add up, the parent's first, so
 * that a subclass cannot shed a check. What a class handles comes from the nearest class that says.
 */
export function declarationsOf(target: object): Declarations {
  const own = ownDeclarations(target);
  const base = Object.getPrototypeOf(target) as Declared | null;
  if (base === null || base === Function.prototype || !base[KEY]) return own ?? NOTHING;

  const inherited = declarationsOf(base);
  const handles = own?.roles || own?.subscriptions ? own : inherited;
  return {
    roles: handles.roles,
    subscriptions: handles.subscriptions,
    pipelines: join(inherited.pipelines, own?.pipelines),
    skips: join(inherited.skips, own?.skips),
    marks: join(inherited.marks, own?.marks),
  };
}

/** Whether a class has decorators that take effect only in an app with `MediatorModule`. */
export function needsMediator(type: Class): boolean {
  const { roles, subscriptions, pipelines, skips, marks } = declarationsOf(type);
  const marked = marks?.some(({ marker }) => marker.on === 'handler');
  return Boolean(roles ?? subscriptions ?? pipelines ?? skips ?? marked);
}

export const NOTHING: Declarations = Object.freeze({});

export function join<T>(first: T[] | undefined, second: T[] | undefined): T[] | undefined {
  return first && second ? [...first, ...second] : (first ?? second);
}

/** A decorator for classes that refuses members, where it would silently do nothing. */
export function classDecorator(
  name: string,
  apply: (declarations: Declarations, target: Class) => void,
): (target: object) => void {
  return (target: object, member?: string | symbol) => {
    if (typeof target !== 'function' || member !== undefined) {
      throw new TypeError(`${name} is on the member ${String(member)}. Move it to the class.`);
    }
    apply(declare(target), target as Class);
  };
}
