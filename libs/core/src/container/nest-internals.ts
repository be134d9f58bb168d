// What the core knows of the inside of Nest's container. nest-internals.spec.ts pins each assumption.
import { Scope, type Type } from '@nestjs/common';
import {
  EXCEPTION_FILTERS_METADATA,
  GUARDS_METADATA,
  INTERCEPTORS_METADATA,
  SSE_METADATA,
} from '@nestjs/common/constants.js';
import {
  type ContextId,
  ContextIdFactory,
  MetadataScanner,
  ModuleRef,
  type ModulesContainer,
} from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import type { Injector } from '@nestjs/core/injector/injector.js';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import { Observable } from 'rxjs';
import type { Class } from '../messages/message.js';

export type NestModule = ModulesContainer extends Map<string, infer M> ? M : never;
export type NestProvider = InstanceWrapper<unknown>;

export function providersOf(modules: Iterable<NestModule>, token: unknown): NestProvider[] {
  return [...modules].flatMap((module) => module.providers.get(token as Type) ?? []);
}

/** The one instance of a provider, or undefined where Nest has not built one. */
export function builtInstance(provider: NestProvider): unknown {
  const { instance, isResolved } = provider.getInstanceByContextId(STATIC_CONTEXT);
  return isResolved ? instance : undefined;
}

/** Calls `use` with a singleton as soon as Nest has built it, which is before any hook runs. */
export function onceBuilt(provider: NestProvider, use: (instance: unknown) => void): void {
  const host = provider.getInstanceByContextId(STATIC_CONTEXT);
  if (host.isResolved) return use(host.instance);
  const plain = { configurable: true, enumerable: true };
  Object.defineProperty(host, 'isResolved', {
    ...plain,
    get: () => false,
    set(value: boolean) {
      if (!value) return;
      Object.defineProperty(host, 'isResolved', { ...plain, writable: true, value });
      use(host.instance);
    },
  });
}

/** The class that a provider builds or holds, where that can be known. */
export function classOf(provider: NestProvider): Class | undefined {
  if (!provider.isNotMetatype) return provider.metatype as Class;
  const type = (builtInstance(provider) as object | null | undefined)?.constructor;
  return typeof type === 'function' ? (type as Class) : undefined;
}

export function isSingleton(provider: NestProvider): boolean {
  return !provider.isTransient && provider.isDependencyTreeStatic();
}

/** Whether Nest has yet to build a singleton. Asking `isSingleton` that early would cache a guess. */
export function isUnderConstruction(provider: NestProvider): boolean {
  if (provider.isTransient || provider.getInstanceByContextId(STATIC_CONTEXT).isResolved)
    return false;
  const reached = new Set([provider]);
  for (const item of reached) {
    if (item.scope === Scope.REQUEST) return false;
    item.getCtorMetadata()?.forEach((dependency) => reached.add(dependency));
    item.getPropertiesMetadata()?.forEach(({ wrapper }) => reached.add(wrapper));
    item.getEnhancersMetadata()?.forEach((enhancer) => reached.add(enhancer));
  }
  return true;
}

export function isRoute(method: unknown): boolean {
  return typeof method === 'function' && Reflect.hasMetadata('path', method);
}

/** The metadata by which Nest and its packages find a method to call. */
const ENTRY_POINTS = new Map([
  ['path', 'a route'],
  ['microservices:pattern', "a microservice's handler"],
  ['graphql:resolver_name', 'a GraphQL resolver'],
  ['websockets:message_mapping', "a gateway's handler"],
  ['EVENT_LISTENER_METADATA', 'an @OnEvent listener'],
  ['SCHEDULER_TYPE', 'a scheduled task'],
]);

/** What a method is to Nest, such as 'a route', if Nest calls it. */
export function entryPointOf(method: unknown): string | undefined {
  if (typeof method !== 'function') return undefined;
  for (const [key, noun] of ENTRY_POINTS) if (Reflect.hasMetadata(key, method)) return noun;
  return undefined;
}

/** Whether a handler has `@UseGuards`, on the class or on its method, and Nest calls none of it. */
export function hasIdleGuards(handler: Class): boolean {
  const prototype = handler.prototype as Record<string, unknown>;
  const hasGuards = [handler, prototype.handle, prototype.execute].some(
    (target) => typeof target === 'function' && Reflect.hasMetadata(GUARDS_METADATA, target),
  );
  if (!hasGuards) return false;
  const methods = new MetadataScanner().getAllMethodNames(prototype);
  return !methods.some((name) => entryPointOf(prototype[name]));
}

function routesOf(type: Class): [name: string, method: object][] {
  const prototype = type.prototype as Record<string, object>;
  return new MetadataScanner()
    .getAllMethodNames(prototype)
    .map((name): [string, object] => [name, prototype[name]!])
    .filter(([, method]) => isRoute(method));
}

export function hasRoutes(type: Class): boolean {
  return routesOf(type).length > 0;
}

/** The `@Sse` routes, and those whose declared return type is an Observable. */
export function observableRoutesOf(controller: Class): [name: string, method: object][] {
  return routesOf(controller).filter(
    ([name, method]) =>
      Reflect.hasMetadata(SSE_METADATA, method) ||
      Reflect.getMetadata('design:returntype', controller.prototype as object, name) === Observable,
  );
}

export function interceptorsOf(method: object): readonly unknown[] {
  return (Reflect.getMetadata(INTERCEPTORS_METADATA, method) as unknown[] | undefined) ?? [];
}

export function filtersOf(type: Class): readonly unknown[] {
  return (Reflect.getMetadata(EXCEPTION_FILTERS_METADATA, type) as unknown[] | undefined) ?? [];
}

/** The module behind the `ModuleRef` that `LazyModuleLoader.load` returned. */
export function moduleOf(modules: ModulesContainer, ref: ModuleRef): NestModule | undefined {
  return [...modules.values()].find((module) => module.providers.get(ModuleRef)?.instance === ref);
}

function injectorOf(ref: ModuleRef): Injector {
  return (ref as unknown as { injector: Injector }).injector;
}

/**
 * Adds a class to a module as if it were listed in `providers`. `ModuleRef.create` would not do: it
 * gives no lifecycle hooks and no instance for each request.
 */
export async function addProvider(
  ref: ModuleRef,
  module: NestModule,
  type: Class,
): Promise<NestProvider> {
  module.addProvider(type as Type);
  const provider = module.providers.get(type as Type)!;
  try {
    injectorOf(ref).loadPrototype(provider, module.providers);
    await injectorOf(ref).loadProvider(provider, module);
    return provider;
  } catch (error) {
    module.providers.delete(type as Type);
    throw error;
  }
}

/** `ModuleRef.resolve` without its search by token, which could find another module's provider. */
export function resolveInContext(
  ref: ModuleRef,
  provider: NestProvider,
  contextId: ContextId,
): Promise<unknown> {
  const module = provider.host!;
  const listed = module.providers.get(provider.token) === provider;
  const collection = listed ? module.providers : module.controllers;
  return injectorOf(ref).loadPerContext({}, module, collection, contextId, provider);
}

/** The DI context of a request, shared with Nest's router whichever of the two asks first. */
export function contextIdOfRequest(
  ref: ModuleRef,
  request: object,
  provider: NestProvider,
): ContextId {
  const contextId = ContextIdFactory.getByRequest(request, ['raw', 'req']);
  if (!(REQUEST_CONTEXT_ID in request)) {
    Object.defineProperty(request, REQUEST_CONTEXT_ID, { value: contextId });
    // Where the injector hands durable providers their payload itself, REQUEST stays the request.
    const wantsPayload =
      !('shouldInjectDurablePayload' in injectorOf(ref)) &&
      contextId.payload !== undefined &&
      provider.isDependencyTreeDurable();
    const value = wantsPayload ? contextId.payload : Object.assign(request, contextId.payload);
    ref.registerRequestByContextId(value, contextId);
  }
  return contextId;
}
