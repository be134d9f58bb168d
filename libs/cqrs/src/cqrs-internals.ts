// The bridge's only use of @nestjs/cqrs API that is not public. test/cqrs/portable/shop.spec.ts
// fails when one of these assumptions does, and runs on versions 11 and 12.
import { CommandBus, type AsyncContext, type QueryBus } from '@nestjs/cqrs';
import type { Class } from 'nestjs-mediator';

export type RequestBus = CommandBus | QueryBus;

/** How a bus calls one handler. */
export type Call = (message: object, context?: AsyncContext) => Promise<unknown>;

/** A handler as a bus has it. */
export interface Binding {
  handler: Class;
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
}

/** Stands for a handler whose class the bus did not keep. */
class HandlerBoundByHand {}

/** Replaces the call of each handler that is bound to the bus, now or later, by hand or not. */
export function wrapBindings(bus: RequestBus, wrap: (binding: Binding) => Call): void {
  const inside = bus as unknown as BusInside;
  const { handlers } = inside;
  for (const [id, call] of handlers) {
    // The bus takes a context only in its calls of scoped handlers.
    handlers.set(id, wrap({ handler: HandlerBoundByHand, isScoped: call.length > 1, call }));
  }
  const bind = inside.bind.bind(bus);
  inside.bind = (wrapper, id) => {
    bind(wrapper, id);
    const type = (!wrapper.inject && wrapper.metatype) || wrapper.instance?.constructor;
    const handler = (type as Class | undefined) ?? HandlerBoundByHand;
    const isScoped = !wrapper.isDependencyTreeStatic();
    handlers.set(id, wrap({ handler, isScoped, call: handlers.get(id)! }));
  };
}

/** Whether @nestjs/cqrs's decorators made this very class a message of the other kind of bus. */
export function belongsToOtherBus(bus: RequestBus, message: Class): boolean {
  return Reflect.hasOwnMetadata(bus instanceof CommandBus ? '__query__' : '__command__', message);
}

/** Whether the bus has a handler for this very class, not only for a parent of it. */
export function hasOwnHandler(bus: RequestBus, message: Class): boolean {
  const key = bus instanceof CommandBus ? '__command__' : '__query__';
  const metadata = Reflect.getOwnMetadata(key, message) as { id: string } | undefined;
  return metadata !== undefined && (bus as unknown as BusInside).handlers.has(metadata.id);
}
