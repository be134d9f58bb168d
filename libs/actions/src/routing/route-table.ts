import type { ModulesContainer } from '@nestjs/core';
import type { Class } from 'nestjs-mediator';
import {
  type ActionDeclaration,
  actionOf,
  applyPrefix,
  type BoundMessage,
  boundMessagesOf,
} from '../declarations.js';
import { controllersOf, type NestRoute, nestRoutes, providedValues } from '../nest-internals.js';
import { ACTIONS_OPTIONS, type ActionMiddleware, type ActionsOptions } from '../options.js';

/** A route method of an action or of an ordinary controller. */
export interface Route extends NestRoute {
  readonly action: ActionDeclaration | undefined;
  readonly messages: readonly BoundMessage[];
}

/** Reads the app's routes from metadata alone, in the order in which Nest registers them. */
export function routesOf(modules: ModulesContainer): Route[] {
  for (const type of controllersOf(modules)) if (actionOf(type)) applyPrefix(type);
  return nestRoutes(modules).map((route) => ({
    ...route,
    action: actionOf(route.controller),
    messages: boundMessagesOf(route.controller, route.methodName),
  }));
}

export function optionsOf(modules: ModulesContainer): ActionsOptions {
  return (providedValues(modules, ACTIONS_OPTIONS)[0] as ActionsOptions | undefined) ?? {};
}

/** An action's middleware with its groups written out. Each runs once, in its first place. */
export function middlewareOf(
  { action }: Route,
  { groups = {} }: ActionsOptions,
): ActionMiddleware[] {
  const listed = (action?.middleware ?? []).flatMap((entry) => {
    if (typeof entry !== 'string') return [entry];
    return Object.hasOwn(groups, entry) ? groups[entry]! : [];
  });
  return [...new Set(listed)].filter((entry) => typeof entry === 'function');
}

export function label({ controller, methodName, module, action }: Route): string {
  return `${controller.name}${action ? '' : `.${methodName}`} (${module})`;
}

/** One route of one action, as `describeActions` lists it. */
export interface ActionDescription {
  readonly action: Class;
  readonly module: string;
  /** The `@Name`. */
  readonly name: string | undefined;
  /** `GET`, `POST`, … or `ALL`. */
  readonly method: string;
  /** With the global prefix and URI version, once the app has been given those. */
  readonly path: string;
  /** The class that `@FromRequest()` or `Endpoint` binds. */
  readonly message: Class | undefined;
  /** The names of the middleware, in running order. */
  readonly middleware: readonly string[];
}

/** Lists an app's actions. It needs no instance, so it works in Nest's preview mode. */
export function describeActions(modules: ModulesContainer): ActionDescription[] {
  const options = optionsOf(modules);
  return routesOf(modules)
    .filter((route) => route.action !== undefined)
    .flatMap((route) =>
      route.paths.map((path) => ({
        action: route.controller,
        module: route.module,
        name: route.action?.name,
        method: route.method,
        path,
        message: route.messages[0]?.type,
        middleware: middlewareOf(route, options).map(({ name }) => name || 'anonymous'),
      })),
    );
}
