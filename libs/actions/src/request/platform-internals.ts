// How a body is reached before its parser, on each platform. test/actions/encodings.spec.ts pins it.
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { beforeAppInit } from '../mounting/adapter-internals.js';
import { methodOf } from '../nest-internals.js';
import type { Route } from '../routing/route-table.js';
import { UnsupportedBodyError } from './errors.js';
import { watchBody, type WatchedRequest } from './sent-body.js';

/** What `@RouteConfig()` records. Nest copies it to a route's handler, and gives it to Fastify. */
const ROUTE_CONFIG = '__fastify_route_config__';
const BINDS_MESSAGE = 'nestjs-mediator:binds-message';

type RouteConfig = Record<string, unknown> | undefined;

interface Express {
  handle(request: IncomingMessage, ...others: unknown[]): unknown;
  readonly router: { readonly stack: readonly Layer[] };
}

interface Layer {
  readonly route?: { methods: Record<string, boolean>; stack: readonly { handle: object }[] };
  match(path: string): unknown;
}

interface Fastify {
  addHook(
    name: 'onRoute',
    hook: (route: { config?: RouteConfig; preParsing?: unknown }) => void,
  ): void;
}

/** Has the bodies of the routes that bind a message watched, from `app.init()` on. */
export function watchBodies(adapter: AbstractHttpAdapter, routes: () => readonly Route[]): void {
  let isWatching = false;
  beforeAppInit(adapter, async () => {
    if (isWatching) return;
    isWatching = true;
    for (const { controller, methodName, messages } of routes()) {
      if (messages.length === 0) continue;
      const method = methodOf(controller, methodName);
      Reflect.defineMetadata(ROUTE_CONFIG, { ...configOf(method), [BINDS_MESSAGE]: true }, method);
    }
    if (adapter.getType() === 'fastify') watchFastify(adapter.getInstance<Fastify>());
    if (adapter.getType() === 'express') watchExpress(adapter);
  });
}

function configOf(handler: object): RouteConfig {
  return Reflect.getMetadata(ROUTE_CONFIG, handler) as RouteConfig;
}

function watchFastify(fastify: Fastify): void {
  const always = (): boolean => true;
  const watch = (
    request: WatchedRequest & { raw: Readable },
    _reply: unknown,
    payload: Readable,
    done: () => void,
  ): void => {
    // Fastify inflates nothing itself: a plugin that does has replaced the payload by now.
    watchBody(request, payload, always, false);
    done();
  };
  fastify.addHook('onRoute', (route) => {
    if (route.config?.[BINDS_MESSAGE]) route.preParsing = [route.preParsing ?? [], watch].flat();
  });
}

/** Middleware would come too late: `app.use(json())` in `main.ts` is there before it. */
function watchExpress(adapter: AbstractHttpAdapter): void {
  const express = adapter.getInstance<Express>();
  const handle = express.handle.bind(express);
  express.handle = (request, ...others) => {
    const { url = '/', method = '', headers } = request;
    const isCompressed = (headers['content-encoding'] ?? 'identity').toLowerCase() !== 'identity';
    watchBody(request, request, () => bindsMessage(express, method, url), isCompressed);
    return handle(request, ...others);
  };
  // Nest 12 would take an error that comes through the parser for the parser's own, and replace it.
  const mapper = adapter as { mapException?: (error: unknown) => unknown };
  const map = mapper.mapException?.bind(adapter);
  if (map)
    mapper.mapException = (error) => (error instanceof UnsupportedBodyError ? error : map(error));
}

/** Express parses a body before it picks a route. */
function bindsMessage({ router }: Express, method: string, url: string): boolean {
  const path = url.split('?', 1)[0]!;
  try {
    const route = router.stack.find((layer) => {
      const { methods, stack } = layer.route ?? {};
      // Nest mounts middleware as routes too, and those have no metadata.
      const isController = stack?.some(({ handle }) => Reflect.hasMetadata('path', handle));
      return (
        isController && (methods?.[method.toLowerCase()] ?? methods?._all) && layer.match(path)
      );
    })?.route;
    return route?.stack.some(({ handle }) => configOf(handle)?.[BINDS_MESSAGE]) ?? false;
  } catch {
    // A path with a broken escape, which Express is about to refuse.
    return false;
  }
}
