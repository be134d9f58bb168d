// How Nest hands routes to its HTTP adapter, which is not public. test/actions pins each assumption.
import { PATH_METADATA } from '@nestjs/common/constants.js';
import type { AbstractHttpAdapter, HttpAdapterHost } from '@nestjs/core';
import type { Method } from '../nest-internals.js';

export type RouteHandler = (request: object, response: object, next?: unknown) => unknown;

/** Calls back with the app's HTTP adapter, and with each later one: a testing module can make many. */
export function forEachAdapter(
  host: HttpAdapterHost,
  visit: (adapter: AbstractHttpAdapter) => void,
): void {
  const prototype = Object.getPrototypeOf(host) as object;
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    get: (): unknown => Reflect.get(prototype, 'httpAdapter', host),
    set(adapter: AbstractHttpAdapter | undefined): void {
      Reflect.set(prototype, 'httpAdapter', adapter, host);
      if (adapter) visit(adapter);
    },
  });
  if (host.httpAdapter) visit(host.httpAdapter);
}

/** Runs `work` at the start of `app.init()`: prefix and versioning are set, and no route is yet. */
export function beforeAppInit(adapter: AbstractHttpAdapter, work: () => Promise<void>): void {
  const init = adapter.init.bind(adapter);
  adapter.init = async (): Promise<void> => {
    await init();
    await work();
  };
}

/** A route on its way from Nest to the HTTP adapter. */
export interface Registration {
  readonly method: string;
  readonly path: string;
  readonly handler: RouteHandler;
  readonly register: (handler: RouteHandler) => void;
}

/** Hands controllers' routes to `receive` in place of the adapter, until the result is called. */
export function interceptRoutes(
  adapter: AbstractHttpAdapter,
  methods: Iterable<string>,
  receive: (registration: Registration) => void,
): () => void {
  const verbs = adapter as unknown as Record<string, Method>;
  const restorers = [...new Set(methods)].map((method) => {
    const verb = method.toLowerCase();
    const original = verbs[verb] ?? verbs.use!;
    verbs[verb] = (...args): unknown => {
      const [path, handler] = args as [string, RouteHandler];
      // Nest copies a route method's metadata to its handler.
      if (typeof handler !== 'function' || !Reflect.hasMetadata(PATH_METADATA, handler)) {
        return original.apply(adapter, args);
      }
      const register = (final: RouteHandler): void => void original.call(adapter, path, final);
      return receive({ method, path, handler, register });
    };
    return (): void => void (verbs[verb] = original);
  });
  return () => restorers.forEach((restore) => restore());
}
