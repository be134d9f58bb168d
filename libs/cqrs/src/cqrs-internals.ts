// The bridge's only use of @nestjs/cqrs API that is not public. test/cqrs/portable/shop.spec.ts
// fails when one of these assumptions does, and runs on versions 11 and 12.
import { CommandBus, type AsyncContext, type QueryBus } from '@nestjs/cqrs';
import type { Class } from 'nestjs-mediator';

export type RequestBus = CommandBus | QueryBus;

/** How a bus calls one handler. */
export type Call = (message: object, context?: AsyncContext) => Promise<unknown>;

type BusInside = { handlers: Map<string, Call> } & Record<
  'getCommandId' | 'getQueryId',
  (message: object) => string
>;

const FALLBACK = 'nestjs-mediator';

/**
 * Has the bus give `call` the messages that `takes` picks among those it has no handler for. This
 * sits below `execute`, so a subclass's own `execute` sees these messages too.
 */
export function addFallback(bus: RequestBus, takes: (message: Class) => boolean, call: Call): void {
  const inside = bus as unknown as BusInside;
  const { handlers } = inside;
  const [own, other, method] =
    bus instanceof CommandBus
      ? (['__command__', '__query__', 'getCommandId'] as const)
      : (['__query__', '__command__', 'getQueryId'] as const);
  // Past the core's wrapper of `set`: the mediator runs the pipelines of these handlers itself.
  Map.prototype.set.call(handlers, FALLBACK, call);

  const idOf = inside[method].bind(bus);
  inside[method] = (message) => {
    const prototype = Object.getPrototypeOf(message ?? {}) as { constructor: Class } | null;
    const type = prototype?.constructor;
    if (!type) return idOf(message);
    // A handler for a parent class is not this class's own.
    const metadata = Reflect.getOwnMetadata(own, type) as { id: string } | undefined;
    const isOwn = metadata !== undefined && handlers.has(metadata.id);
    return !isOwn && takes(type) && !Reflect.hasOwnMetadata(other, type) ? FALLBACK : idOf(message);
  };
}
