import type { ServerResponse } from 'node:http';
import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { catchError, isObservable, type Observable } from 'rxjs';
import { MediatorHttpError } from '../messages/errors.js';
import { Entry } from './entry.js';
import { ContextStore, EMPTY_FRAME, type Frame } from './frame.js';
import { subscribedHere } from './rxjs-internals.js';
import {
  aroundMessages,
  hasGraphQL,
  isRpcRequest,
  RpcRequest,
  watchRequests,
} from './transport-internals.js';

/** Opens the context for GraphQL operations and microservice messages, in apps that have them. */
@Injectable()
export class TransportEntry implements NestInterceptor {
  private watching = false;

  constructor(
    @Inject(ContextStore) private readonly store: ContextStore,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
  ) {
    aroundMessages(modules, (request, handle) => this.openMessage(request, handle));
    if (hasGraphQL(modules)) {
      // Nest adds the app's own global interceptors later, so they run inside this one.
      config.addGlobalInterceptor(this);
      this.followNestsScope();
    }
  }

  intercept(host: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (host.getType<string>() !== 'graphql') return next.handle();
    return this.store
      .run(frameForEntry(host, this.store.frame), () => next.handle())
      .pipe(
        catchError((error: unknown) => {
          throw forClients(error);
        }),
      );
  }

  private async openMessage(request: RpcRequest, handle: () => unknown): Promise<unknown> {
    this.followNestsScope();
    const { storage } = this.store;
    const frame = { ...EMPTY_FRAME, entry: new Entry(request.context, undefined, request) };
    const result = await storage.run(frame, handle);
    // Interceptors, and the handler behind them, run only when the server subscribes.
    return isObservable(result) ? storage.run(frame, subscribedHere, result) : result;
  }

  /** A request-scoped controller or resolver has its DI context on an object that Nest makes. */
  private followNestsScope(): void {
    if (this.watching) return;
    this.watching = true;
    watchRequests(this.modules, (value) => {
      const { entry } = this.store.frame;
      if (!entry) return;
      const owner = entry.scopeOwner;
      const wrapsOwner = isRpcRequest(value)
        ? owner instanceof RpcRequest && owner.data === value.data
        : owner !== undefined && (value as { req?: unknown } | undefined)?.req === owner;
      if (wrapsOwner) entry.scopeOwner = value as object;
    });
  }
}

/** The frame for a request that an interceptor sees: `current` if it is that request's own. */
export function frameForEntry(host: ExecutionContext, current: Frame): Frame {
  const { entry } = current;
  const fresh = (own: Entry): Frame => ({ ...EMPTY_FRAME, entry: own });

  switch (host.getType<string>()) {
    case 'http': {
      const request = host.switchToHttp().getRequest<object>();
      if (entry?.request === request) return current;
      const response = host.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
      return fresh(new Entry(request, response.raw ?? response));
    }
    case 'graphql':
      return frameForOperation(graphQLContextOf(host), current);
    case 'rpc': {
      const rpc = host.switchToRpc();
      const request = new RpcRequest(undefined, rpc.getData(), rpc.getContext());
      const isOpen = isRpcRequest(entry?.scopeOwner) && entry.request === request.context;
      return isOpen ? current : fresh(new Entry(request.context, undefined, request));
    }
    default:
      return fresh(new Entry());
  }
}

function graphQLContextOf(host: ExecutionContext): { req?: object } {
  // A federation reference resolver gets no arguments object, so count from the end.
  return (host.getArgs().at(-2) as object | undefined) ?? {};
}

/** Nest gives each GraphQL operation a DI context, and keeps it on the operation's context object. */
function frameForOperation(operation: { req?: object }, current: Frame): Frame {
  const { entry } = current;
  const request = operation.req ?? operation;
  if (entry?.request !== request) {
    return { ...EMPTY_FRAME, entry: new Entry(request, undefined, operation) };
  }
  // Set on the HTTP request's entry, it also serves field resolvers, which run no interceptor.
  if (entry.scopeOwner === request) entry.scopeOwner = operation;
  if (entry.scopeOwner === operation) return current;
  // A later operation of a batch shares all but its DI context with the first.
  const view = new Proxy(entry, {
    get: (target, key): unknown => (key === 'scopeOwner' ? operation : Reflect.get(target, key)),
  });
  return { ...current, entry: view };
}

/** GraphQL servers send an error's `message`, which in the mediator's errors is for developers. */
function forClients(error: unknown): unknown {
  if (!(error instanceof MediatorHttpError)) return error;
  const { message } = error.getResponse() as { message: string | string[] };
  return Object.create(error, {
    message: { value: [message].flat().join('; ') },
    stack: { value: error.stack },
    cause: { value: error },
  });
}
