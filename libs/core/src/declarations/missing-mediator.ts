import { Catch, type ExceptionFilter, Inject, type OnModuleInit, UseFilters } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { cqrsTargetOf } from '../container/cqrs-internals.js';
import { findBuses } from '../container/find-buses.js';
import { classOf, filtersOf, hasRoutes, providersOf } from '../container/nest-internals.js';
import { ContextStore } from '../context/frame.js';
import { MediatorConfigurationError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';

class NeverThrown extends Error {}

/**
 * Stops an app that has no `MediatorModule`, in which a bus or a route would call a decorated class
 * and skip its checks. It is a filter that catches nothing, because Nest builds a class's filters
 * with no module to import.
 */
@Catch(NeverThrown)
class MissingMediator implements ExceptionFilter, OnModuleInit {
  constructor(
    @Inject(ModulesContainer) private readonly container: ModulesContainer,
    @Inject(HttpAdapterHost) private readonly http: HttpAdapterHost,
  ) {}

  onModuleInit(): void {
    const modules = [...this.container.values()];
    if (providersOf(modules, ContextStore).length > 0) return;
    const hasBus = findBuses(modules).length > 0;
    const reachable = modules.flatMap(({ providers, controllers }) => [
      ...(hasBus ? [...providers.values()].flatMap((each) => classOf(each) ?? []) : []).filter(
        cqrsTargetOf,
      ),
      ...(this.http.httpAdapter ? (controllers.keys() as Iterable<Class>) : []),
    ]);
    const problems = [...new Set(reachable)]
      .filter(isWatched)
      .map(
        ({ name }) =>
          `${name} declares pipelines or checks, which would never run in this app. Import MediatorModule.`,
      );
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
  }

  catch(exception: NeverThrown): never {
    throw exception;
  }
}

function isWatched(type: Class): boolean {
  return filtersOf(type).includes(MissingMediator);
}

/** Call for a class that declares a pipeline or a check. Only the mediator calls most such classes. */
export function requireMediator(type: Class): void {
  const hasExecute =
    'execute' in type.prototype || /\bexecute\s*=/.test(Function.prototype.toString.call(type));
  if ((hasExecute || hasRoutes(type)) && !isWatched(type)) UseFilters(MissingMediator)(type);
}
