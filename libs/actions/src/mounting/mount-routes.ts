import type { AbstractHttpAdapter } from '@nestjs/core';
import { MediatorConfigurationError } from 'nestjs-mediator';
import { type Mount, orderRoutes } from '../routing/route-order.js';
import type { RoutePlan } from '../routing/route-plan.js';
import { label, type Route } from '../routing/route-table.js';
import { interceptRoutes, type Registration, type RouteHandler } from './adapter-internals.js';

export type Wrapper = (handler: RouteHandler) => RouteHandler;

/**
 * Holds back the routes that Nest registers until the last has come, then gives them to the adapter
 * wrapped and in order. The result does that at once, should a route never come.
 */
export function mountRoutes(
  adapter: AbstractHttpAdapter,
  { mounts, needsOrdering, settings }: RoutePlan,
  wrappers: ReadonlyMap<Route, Wrapper | undefined>,
): () => void {
  if (!needsOrdering && ![...wrappers.values()].some(Boolean)) return () => undefined;

  const awaited = new Map<string, Mount[]>();
  for (const mount of mounts) {
    const key = `${mount.route.method} ${adapter.normalizePath?.(mount.path) ?? mount.path}`;
    awaited.set(key, [...(awaited.get(key) ?? []), mount]);
  }
  const arrived = new Map<Mount, Registration>();
  let isSettled = false;

  const settle = (): void => {
    if (isSettled) return;
    isSettled = true;
    restore();
    const lost = mounts.filter((mount) => wrappers.get(mount.route) && !arrived.has(mount));
    if (lost.length > 0) {
      throw new MediatorConfigurationError(
        lost.map(
          ({ route, path }) =>
            `Nest did not register ${label(route)} at ${path}, so its middleware and pipelines ` +
            'cannot be applied. Do not change its route while the app starts.',
        ),
      );
    }
    // Starting from the order of arrival keeps what `routeResolutionStrategy` did to other routes.
    for (const mount of orderRoutes([...arrived.keys()], settings, [])) {
      const { handler, register } = arrived.get(mount)!;
      register(wrappers.get(mount.route)?.(handler) ?? handler);
    }
  };

  const methods = mounts.map(({ route }) => route.method);
  const restore = interceptRoutes(adapter, methods, (registration) => {
    const mount = awaited.get(`${registration.method} ${registration.path}`)?.shift();
    if (mount === undefined) return registration.register(registration.handler);
    arrived.set(mount, registration);
    if (arrived.size === mounts.length) settle();
  });
  return settle;
}
