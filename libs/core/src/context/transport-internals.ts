// What the core knows of the inside of @nestjs/microservices and @nestjs/graphql, neither of which
// it imports. test/transports/transports.spec.ts fails when one of these assumptions does.
import { type ModulesContainer, REQUEST } from '@nestjs/core';
import { providersOf } from '../container/nest-internals.js';

type MessageHandler = (...args: unknown[]) => unknown;

interface Server {
  addHandler(pattern: unknown, handler: MessageHandler, ...rest: unknown[]): void;
}

/** A message in the shape of Nest's `RequestContextHost`, which is what `REQUEST` injects. */
export class RpcRequest {
  constructor(
    readonly pattern: unknown,
    readonly data: unknown,
    readonly context: object | undefined,
  ) {}

  getPattern(): unknown {
    return this.pattern;
  }

  getData(): unknown {
    return this.data;
  }

  getContext(): object | undefined {
    return this.context;
  }
}

export function isRpcRequest(value: unknown): value is RpcRequest {
  return typeof (value as Partial<RpcRequest> | null | undefined)?.getContext === 'function';
}

export function hasGraphQL(modules: ModulesContainer): boolean {
  return providersOf(modules.values(), 'GqlModuleOptions').length > 0;
}

/**
 * Calls `around` for each message of the app's microservices. An interceptor would not do: a hybrid
 * app's microservice gets no global one by default, and its HTTP routes would pay for it.
 */
export function aroundMessages(
  modules: ModulesContainer,
  around: (request: RpcRequest, handle: () => unknown) => unknown,
): void {
  // Early releases of Nest 11 have no registry.
  modules.getRpcTargetRegistry?.<Server>().subscribe((server) => {
    const addHandler = server.addHandler.bind(server);
    server.addHandler = (pattern, handler, ...rest) => {
      const apply = (target: MessageHandler, _self: unknown, args: unknown[]): unknown => {
        // The handlers of one event pass Nest's request object along, ahead of the data.
        const [first, second] = args;
        const request = isRpcRequest(first)
          ? first
          : new RpcRequest(pattern, first, second as object | undefined);
        return around(request, () => target(...args));
      };
      // A proxy, because the server and the handler talk through properties of the function.
      addHandler(pattern, new Proxy(handler, { apply }), ...rest);
    };
  });
}

/** Calls `listener` with each value that Nest makes the `REQUEST` of a DI context. */
export function watchRequests(modules: ModulesContainer, listener: (value: unknown) => void): void {
  const provider = providersOf(modules.values(), REQUEST)[0]!;
  const register = provider.setInstanceByContextId.bind(provider);
  provider.setInstanceByContextId = (contextId, holder, inquirerId) => {
    listener(holder.instance);
    register(contextId, holder, inquirerId);
  };
}
