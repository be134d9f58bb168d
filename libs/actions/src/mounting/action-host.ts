import {
  Catch,
  type ExceptionFilter,
  Inject,
  type OnModuleInit,
  Optional,
  UseFilters,
} from '@nestjs/common';
import { HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { MediatorPlans } from 'nestjs-mediator';
import { hasFilter } from '../nest-internals.js';
import { documentRoutes } from '../openapi/document-routes.js';
import { watchBodies } from '../request/platform-internals.js';
import { routesOf } from '../routing/route-table.js';
import { ActionRouter } from './action-router.js';
import { forEachAdapter } from './adapter-internals.js';

class NeverThrown extends Error {}

/** The apps that have a host already. Nest builds one for each module that has an action. */
const hosted = new WeakSet<ModulesContainer>();

/**
 * Brings actions to life in any app that lists one, with no module to import and forget. It is a
 * filter that catches nothing, because Nest builds a controller's filters as it does providers,
 * and requests do not pay for them.
 */
@Catch(NeverThrown)
class ActionHost implements ExceptionFilter, OnModuleInit {
  private router: ActionRouter | undefined;

  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(ModuleRef) moduleRef: ModuleRef,
    @Inject(HttpAdapterHost) http: HttpAdapterHost,
    @Optional() @Inject(MediatorPlans) plans: MediatorPlans | undefined,
  ) {
    if (hosted.has(modules)) return;
    hosted.add(modules);
    // Apps create their OpenAPI document before they call `init()`.
    documentRoutes(routesOf(modules));

    forEachAdapter(http, (adapter) => {
      watchBodies(adapter, () => routesOf(modules));
      this.router = new ActionRouter(adapter, modules, moduleRef, plans ?? undefined);
    });
  }

  onModuleInit(): void {
    this.router?.finish();
  }

  catch(exception: NeverThrown): never {
    throw exception;
  }
}

export function attachHost(controller: object): void {
  if (!hasFilter(controller, ActionHost)) UseFilters(ActionHost)(controller as () => void);
}
