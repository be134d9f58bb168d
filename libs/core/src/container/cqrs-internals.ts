// What the core knows of the inside of @nestjs/cqrs. test/cqrs fails when one of these assumptions
// does, and its portable part runs on versions 11 and 12.
import { type AsyncContext, CommandBus, QueryBus } from '@nestjs/cqrs';
import type { Class } from '../messages/message.js';

/** How a bus calls one handler. */
export type Call = (message: object, context?: AsyncContext) => Promise<unknown>;

/** A handler as a bus has it. */
export interface Binding {
  /** Undefined where the bus did not keep the class. */
  handler: Class | undefined;
  /** The bus's key for the message class. */
  id: string;
  isScoped: boolean;
  call: Call;
}

interface Wrapper {
  instance?: object | null;
  metatype?: unknown;
  inject?: unknown;
  isDependencyTreeStatic(): boolean;
}

interface BusInside {
  handlers: Map<string, Call>;
  bind(wrapper: Wrapper, id: string): void;
  register(wrappers?: Wrapper[]): unknown;
  execute: unknown;
}

interface Guard {
  wrap(binding: Binding): Call;
  /** A subclass's `bind` has kept a handler where its call cannot be replaced. */
  onHidden(handler: Class | undefined): void;
  /** A subclass with its own `execute` has registered handlers, and bound none on any bus. */
  onUnbound(handlers: Class[]): void;
}

// Counted over all buses, as one may pass its handlers to another.
let wrapped = 0;

/** Replaces the call of each handler that is bound to a command or query bus, now or later. */
export function wrapBindings(bus: object, guard: Guard): void {
  const inside = bus as BusInside;
  const { handlers } = inside;
  if (!(handlers instanceof Map) || Object.hasOwn(handlers, 'set')) return;
  let binding: Wrapper | undefined;
  const set = handlers.set.bind(handlers);
  handlers.set = (id, call) => {
    wrapped++;
    // The bus takes a context only in its calls of scoped handlers.
    const isScoped = binding ? !binding.isDependencyTreeStatic() : call.length > 1;
    return set(id, guard.wrap({ handler: binding && classIn(binding), id, isScoped, call }));
  };
  for (const [id, call] of handlers) handlers.set(id, call);

  const bind = inside.bind.bind(bus);
  inside.bind = (wrapper, id) => {
    const before = wrapped;
    binding = wrapper;
    try {
      bind(wrapper, id);
    } finally {
      binding = undefined;
    }
    if (wrapped === before) guard.onHidden(classIn(wrapper));
  };

  if ([CommandBus, QueryBus].some(({ prototype }) => prototype.execute === inside.execute)) return;
  const register = inside.register.bind(bus);
  inside.register = (...args) => {
    const before = wrapped;
    const result = register(...args);
    const [wrappers] = args;
    if (wrapped === before && Array.isArray(wrappers)) {
      guard.onUnbound(wrappers.flatMap((wrapper) => classIn(wrapper) ?? []));
    }
    return result;
  };
}

function classIn(wrapper: Wrapper): Class | undefined {
  const type = (!wrapper.inject && wrapper.metatype) || wrapper.instance?.constructor;
  return type as Class | undefined;
}

/** The key under which a bus keeps the handler of a message class. */
export function busIdOf(kind: 'command' | 'query', message: Class): string | undefined {
  return (Reflect.getOwnMetadata(`__${kind}__`, message) as { id: string } | undefined)?.id;
}

/** What `@nestjs/cqrs`'s own handler decorators declared on a class. */
export function cqrsTargetOf(
  type: Class,
): { kind: 'command' | 'query'; target: Class } | undefined {
  const command = Reflect.getMetadata('__commandHandler__', type) as Class | undefined;
  if (command) return { kind: 'command', target: command };
  const query = Reflect.getMetadata('__queryHandler__', type) as Class | undefined;
  return query && { kind: 'query', target: query };
}

/** The events of an `@EventsHandler` class. */
export function cqrsEventsOf(type: Class): readonly Class[] | undefined {
  return Reflect.getMetadata('__eventsHandler__', type) as Class[] | undefined;
}

export function hasCqrsSagas(type: Class): boolean {
  return Reflect.hasMetadata('__saga__', type);
}
