import { Query } from '@nestjs/cqrs';
import { cqrsEventsOf, cqrsTargetOf, hasCqrsSagas } from '../container/cqrs-internals.js';
import {
  builtInstance,
  classOf,
  type NestModule,
  type NestProvider,
  providersOf,
} from '../container/nest-internals.js';
import { type Declarations, declarationsOf, join } from '../declarations/declarations.js';
import type { Class } from '../messages/message.js';
import { shown } from '../messages/refusals.js';
import type { MediatorOptions } from '../settings/options.js';

/** A class in the app, with what was declared on it and the provider that serves it. */
export interface Found {
  type: Class;
  declarations: Declarations;
  provider: NestProvider;
  module: NestModule;
}

export interface Discovery {
  /** Handlers and subscribers, each class once however often it is provided. */
  handlers: Map<Class, Found>;
  controllers: Found[];
  /** Providers that carry pipelines or markers, yet handle nothing. */
  strays: Found[];
  /** The `@EventsHandler` classes of `@nestjs/cqrs`, which only its bus calls. */
  eventsHandlers: Map<Class, Found & { events: readonly Class[] }>;
  /** The classes that have its `@Saga` members. */
  sagas: Set<Class>;
}

export function discover(
  modules: readonly NestModule[],
  options: MediatorOptions,
  problems: string[],
): Discovery {
  const discovery: Discovery = {
    handlers: new Map(),
    controllers: [],
    strays: [],
    eventsHandlers: new Map(),
    sagas: new Set(),
  };

  const visit = (provider: NestProvider, module: NestModule): Found | undefined => {
    const actual = classOf(provider);
    const token = typeof provider.token === 'function' ? (provider.token as Class) : undefined;
    // The token speaks for a mock, and for a factory that has not run.
    const handler =
      (actual && asHandler(actual, provider, module)) ??
      (token && token !== actual ? standIn(asHandler(token, provider, module), actual) : undefined);
    if (handler) {
      const known = discovery.handlers.get(handler.type);
      if (!known || known.provider.isAlias) discovery.handlers.set(handler.type, handler);
      return handler;
    }
    return actual && { type: actual, declarations: declarationsOf(actual), provider, module };
  };

  for (const module of modules) {
    for (const provider of module.providers.values()) {
      const found = visit(provider, module);
      const { pipelines, marks, skips, roles, subscriptions } = found?.declarations ?? {};
      if (found && (pipelines || marks || skips) && !roles && !subscriptions) {
        discovery.strays.push(found);
      }
      if (!found || subscriptions || roles?.[0]?.method === 'handle') continue;
      const events = cqrsEventsOf(found.type);
      if (events) discovery.eventsHandlers.set(found.type, { ...found, events });
      if (hasCqrsSagas(found.type)) discovery.sagas.add(found.type);
    }
    for (const provider of module.controllers.values()) {
      const found = visit(provider, module);
      if (found) discovery.controllers.push(found);
    }
  }
  applyMappings(discovery, modules, options, problems);
  return discovery;
}

function asHandler(type: Class, provider: NestProvider, module: NestModule): Found | undefined {
  const declarations = declarationsOf(type);
  if (declarations.roles) return { type, declarations, provider, module };
  const cqrs = cqrsTargetOf(type);
  if (cqrs) {
    const role = { kind: cqrs.kind, targets: [cqrs.target], method: 'execute' as const };
    return { type, declarations: { ...declarations, roles: [role] }, provider, module };
  }
  return declarations.subscriptions && { type, declarations, provider, module };
}

/** A class that is provided in a handler's place has that handler's checks, and its own too. */
function standIn(found: Found | undefined, actual: Class | undefined): Found | undefined {
  if (!found || !actual) return found;
  const own = declarationsOf(actual);
  const { declarations } = found;
  // What both inherit counts once.
  const add = <T>(known: T[] | undefined, more: T[] | undefined): T[] | undefined =>
    join(
      known,
      more?.filter((item) => !known?.includes(item)),
    );
  return {
    ...found,
    declarations: {
      ...declarations,
      pipelines: add(declarations.pipelines, own.pipelines),
      marks: add(declarations.marks, own.marks),
    },
  };
}

function applyMappings(
  discovery: Discovery,
  modules: readonly NestModule[],
  options: MediatorOptions,
  problems: string[],
): void {
  for (const [index, [target, type]] of (options.handlerMappings ?? []).entries()) {
    if (!target || typeof type !== 'function') {
      problems.push(
        `handlerMappings[${index}] is not a pair of a message and a handler class, but ${shown([target, type])}. ` +
          'If one of them is undefined, a circular import is the likely cause.',
      );
      continue;
    }
    const [provider] = providersOf(modules, type);
    if (!provider) {
      problems.push(
        `${type.name} is in handlerMappings, but no module provides it. Add it to providers.`,
      );
      continue;
    }
    const known = discovery.handlers.get(type);
    const own = { type, declarations: declarationsOf(type), provider, module: provider.host! };
    const { declarations, module } = known ?? standIn(own, classOf(provider))!;
    const isQuery = typeof target === 'function' && target.prototype instanceof Query;
    const roles = [
      ...(declarations.roles ?? []),
      {
        kind: isQuery ? 'query' : 'command',
        targets: [target],
        method: 'handle',
        mapped: true,
      } as const,
    ];
    discovery.handlers.set(type, {
      type,
      declarations: { ...declarations, roles },
      provider,
      module,
    });
    discovery.strays = discovery.strays.filter(
      (stray) => stray.provider !== provider && stray.type !== type,
    );
  }
}

/** Whether instances have `method`, as far as that can be known without building one. */
export function hasMethod(
  type: Class,
  provider: NestProvider | undefined,
  method: string,
): boolean {
  const instance = provider && (builtInstance(provider) as Record<string, unknown> | undefined);
  if (typeof instance?.[method] === 'function') return true;
  if (provider?.isNotMetatype) return !instance;
  const actual = (provider && classOf(provider)) ?? type;
  if (typeof (actual.prototype as Record<string, unknown> | undefined)?.[method] === 'function')
    return true;
  // An arrow function in a field exists only on instances, and preview mode builds none.
  return new RegExp(`\\b${method}["']?\\s*[=,]`).test(Function.prototype.toString.call(actual));
}
