import { VersioningType } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import {
  type Class,
  type HandlerInfo,
  messageFields,
  UnknownNestedTypeError,
} from 'nestjs-mediator';
import { actionOf, NO_PRIORITY } from '../declarations.js';
import { configOf, controllersOf, providedValues, routeMethodsOf } from '../nest-internals.js';
import { ACTIONS_OPTIONS, type ActionsOptions, optionProblems } from '../options.js';
import { parametersOf } from '../parameter-internals.js';
import { type Mount, orderRoutes, type OrderSettings } from './route-order.js';
import { label, optionsOf, type Route, routesOf } from './route-table.js';

export interface RoutePlan {
  readonly options: ActionsOptions;
  readonly routes: readonly Route[];
  /** In the order in which Nest registers them. */
  readonly mounts: readonly Mount[];
  /** Whether that order has to change, or has to be held against Nest's own sorting. */
  readonly needsOrdering: boolean;
  readonly settings: OrderSettings;
  readonly problems: string[];
}

/** Works out the app's routes and all that is wrong with them. `isFinal`: versioning is settled. */
export function planRoutes(
  modules: ModulesContainer,
  handlers: readonly HandlerInfo[],
  platform: string | undefined,
  isFinal: boolean,
): RoutePlan {
  const options = optionsOf(modules);
  const problems = optionProblems(options);
  if (providedValues(modules, ACTIONS_OPTIONS).length > 1) {
    problems.push(
      'ActionsModule is given options more than once. ' +
        'Keep one forRoot(), and import plain ActionsModule elsewhere.',
    );
  }
  const routes = routesOf(modules);
  const checksGroups = isFinal || areOptionsKnown(modules);
  const handlerClasses = new Set(handlers.map(({ handler }) => handler));
  problems.push(
    ...controllersOf(modules).flatMap(routeCountProblems),
    ...nameProblems(routes),
    ...routes.flatMap((route) => [
      ...(checksGroups ? groupProblems(route, options) : []),
      ...messageProblems(route),
      ...(handlerClasses.has(route.controller) ? handlerProblems(route, handlers) : []),
    ]),
  );

  const versioning = configOf(modules).getVersioning();
  const filtersVersions = versioning ? versioning.type !== VersioningType.URI : !isFinal;
  const mounts = routes.flatMap((route) => route.paths.map((path) => ({ route, path })));
  const settings = { options, filtersVersions, isFastify: platform === 'fastify' };
  const needsOrdering =
    orderRoutes(mounts, settings, problems).some((mount, at) => mount !== mounts[at]) ||
    routes.some(({ action }) => action && action.priority !== NO_PRIORITY);
  return { options, routes, mounts, needsOrdering, settings, problems: [...new Set(problems)] };
}

/** False in preview mode for `forRootAsync`, whose factory Nest does not run. */
export function areOptionsKnown(modules: ModulesContainer): boolean {
  return !providedValues(modules, ACTIONS_OPTIONS).includes(null);
}

function routeCountProblems(type: Class): string[] {
  const methods = routeMethodsOf(type);
  if (actionOf(type) === undefined || methods.length === 1) return [];
  return [
    methods.length === 0
      ? `${type.name} is an action with no route. Put @Get(), @Post() or the like on handle().`
      : `${type.name} is an action with several routes: ${methods.join(', ')}. ` +
        'Give each its own class, or use @Controller() alone.',
  ];
}

function nameProblems(routes: readonly Route[]): string[] {
  const named = new Map<string, Route>();
  return routes.flatMap((route) => {
    const name = route.action?.name;
    if (name === undefined) return [];
    const first = named.get(name) ?? route;
    named.set(name, first);
    if (first.controller === route.controller && first.module === route.module) return [];
    return [`${label(first)} and ${label(route)} are both named '${name}'. Change one @Name.`];
  });
}

function groupProblems(route: Route, { groups = {} }: ActionsOptions): string[] {
  const known = new Set(['api', 'web', ...Object.keys(groups)]);
  return (route.action?.middleware ?? [])
    .filter((entry) => typeof entry === 'string')
    .filter((name) => !known.has(name))
    .map(
      (name) =>
        `${label(route)} uses the middleware group '${name}', which is not defined. ` +
        `Add it to ActionsModule.forRoot({ groups }), or use one of ${[...known].join(', ')}.`,
    );
}

function messageProblems(route: Route): string[] {
  return route.messages.flatMap(({ type }) => {
    try {
      messageFields(type);
      return [];
    } catch (error) {
      if (error instanceof UnknownNestedTypeError) return [error.message];
      throw error;
    }
  });
}

/** A request to an action that is a handler too is dispatched, which takes exactly its message. */
function handlerProblems(route: Route, handlers: readonly HandlerInfo[]): string[] {
  if (route.action === undefined) return [];
  const [bound] = route.messages;
  const isDispatchable =
    (route.methodName === 'handle' || route.methodName === 'execute') &&
    parametersOf(route.controller, route.methodName).length === 1 &&
    handlers.some(
      ({ handler, kind, message }) =>
        handler === route.controller && kind !== 'notification' && bound && message === bound.type,
    );
  if (isDispatchable) return [];
  if (!bound && parametersOf(route.controller, route.methodName).some(({ isBody }) => isBody)) {
    return [
      `${label(route)} is both an action and a handler, but takes its message with @Body(), so ` +
        'requests would skip its pipelines. Use @FromRequest() in its place, as the one parameter.',
    ];
  }
  return [
    `${label(route)} is both an action and a handler, but its route cannot be dispatched, so ` +
      'requests would skip its pipelines. Put the route on handle() with one parameter, ' +
      '@FromRequest() for the command or query that it handles, or use two classes.',
  ];
}
