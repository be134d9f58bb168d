import { VersioningType } from '@nestjs/common';
import type { AbstractHttpAdapter, ModuleRef, ModulesContainer } from '@nestjs/core';
import {
  type Class,
  Mediator,
  MediatorConfigurationError,
  type MediatorPlans,
  needsMediator,
} from 'nestjs-mediator';
import { configOf } from '../nest-internals.js';
import { copyMetadata } from '../parameter-internals.js';
import { planRoutes, type RoutePlan } from '../routing/route-plan.js';
import { label, middlewareOf, type Route } from '../routing/route-table.js';
import { beforeAppInit, interceptRoutes, type RouteHandler } from './adapter-internals.js';
import { hasUse, isClass, type Step, stepOf, withMiddleware } from './middleware.js';
import { mountRoutes, type Wrapper } from './mount-routes.js';
import { dispatchingCall, divertMethod, pipelinedCall, withCall } from './routed-call.js';

/**
 * Stands between Nest and the HTTP adapter while routes are registered, to put them in order and to
 * add what an action declares. A route that needs neither reaches the adapter as Nest made it.
 */
export class ActionRouter {
  private settle: (() => void) | undefined;

  constructor(
    adapter: AbstractHttpAdapter,
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
    private readonly plans: MediatorPlans | undefined,
  ) {
    // Should a version of Nest register routes without that hook, no middleware is lost in silence.
    const release = interceptRoutes(adapter, ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'], () => {
      throw new MediatorConfigurationError([
        'Routes were registered before app.init(), so the middleware, pipelines and order of ' +
          'actions could not be applied. Start the app with init() or listen().',
      ]);
    });
    beforeAppInit(adapter, async () => {
      if (this.settle) return;
      release();
      await this.prepare(adapter);
    });
  }

  private async prepare(adapter: AbstractHttpAdapter): Promise<void> {
    const handlers = (await this.plans?.all()) ?? [];
    const plan = planRoutes(this.modules, handlers, adapter.getType(), true);
    const wrappers = new Map<Route, Wrapper | undefined>();
    if (plan.problems.length === 0) {
      const handlerClasses = new Set(handlers.map(({ handler }) => handler));
      for (const route of plan.routes.filter(({ action }) => action !== undefined)) {
        wrappers.set(route, await this.wrapperOf(route, plan, adapter, handlerClasses));
      }
    }
    if (plan.problems.length > 0) throw new MediatorConfigurationError(plan.problems);
    this.settle = mountRoutes(adapter, plan, wrappers);
  }

  /** Call once Nest has registered its routes. */
  finish(): void {
    this.settle?.();
  }

  private async wrapperOf(
    route: Route,
    { options, problems }: RoutePlan,
    adapter: AbstractHttpAdapter,
    handlerClasses: ReadonlySet<Class>,
  ): Promise<Wrapper | undefined> {
    const { plans } = this;
    const middleware = middlewareOf(route, options);
    if (plans === undefined && (needsMediator(route.controller) || middleware.some(isClass))) {
      problems.push(
        `${label(route)} declares pipelines, checks or middleware classes, which would never run ` +
          'in this app. Import ActionsModule or MediatorModule.',
      );
      return undefined;
    }

    const steps: Step[] = [];
    for (const entry of middleware) {
      if (isClass(entry) && !hasUse(entry)) {
        problems.push(
          `The middleware ${entry.name} of ${label(route)} has no use() method. ` +
            'Implement NestMiddleware; a guard belongs in @UseGuards().',
        );
        continue;
      }
      try {
        steps.push(
          isClass(entry) ? await stepOf(entry, route.controller, plans!) : (entry as Step),
        );
      } catch (error) {
        problems.push(
          `The middleware ${entry.name} of ${label(route)} cannot be built. Add it to the ` +
            `providers of a module that has its dependencies. ${(error as Error).message}`,
        );
      }
    }
    const call = handlerClasses.has(route.controller)
      ? dispatchingCall(route, this.moduleRef.get(Mediator, { strict: false }))
      : plans && (await pipelinedCall(route, plans));
    if (call === undefined && steps.length === 0) return undefined;
    if (call !== undefined) divertMethod(route);

    const versioning = configOf(this.modules).getVersioning();
    return (handler) => {
      let wrapped = call ? withCall(route.controller, call, handler) : handler;
      if (steps.length > 0)
        wrapped = withMiddleware(steps, wrapped, adapter.getType() === 'fastify');
      // Nest's own version filter is inside `handler`, too late to keep the middleware from running.
      if (route.version && versioning && versioning.type !== VersioningType.URI) {
        wrapped = adapter.applyVersionFilter(wrapped, route.version, versioning) as RouteHandler;
      }
      copyMetadata(handler, wrapped);
      return Object.defineProperty(wrapped, 'name', { value: handler.name });
    };
  }
}
