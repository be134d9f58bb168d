import { Inject, Injectable } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, ModulesContainer } from '@nestjs/core';
import {
  addProvider,
  contextIdOfRequest,
  isSingleton,
  type NestModule,
  type NestProvider,
  providersOf,
  resolveInContext,
} from '../container/nest-internals.js';
import { ContextStore } from './frame.js';
import type { Class } from '../messages/message.js';
import { MEDIATOR_OPTIONS } from '../settings/options.js';

/** Finds and builds the instances that plans call, in the caller's DI context where they are scoped. */
@Injectable()
export class Instances {
  private readonly shared = new Map<Class, NestProvider>();
  private readonly adding = new Map<Class, Promise<NestProvider>>();

  constructor(
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ContextStore) private readonly store: ContextStore,
  ) {}

  /** The provider of a class: the one in `near` if it has one, else any module's. */
  find(type: Class, near?: NestModule): NestProvider | undefined {
    const provider =
      near?.providers.get(type) ??
      this.shared.get(type) ??
      providersOf(this.modules.values(), type)[0];
    if (provider && !this.shared.has(type)) this.shared.set(type, provider);
    return provider;
  }

  /** Like `find`, but adds a class that no module lists to the first module that can build it. */
  provide(type: Class, near?: NestModule): Promise<NestProvider> {
    let pending = this.adding.get(type);
    if (!pending) {
      const listed = this.find(type, near);
      if (listed) return Promise.resolve(listed);
      pending = this.add(type, near).finally(() => this.adding.delete(type));
      this.adding.set(type, pending);
    }
    return pending;
  }

  /** The instance for the current dispatch. Call it inside `inScope`. */
  resolve(provider: NestProvider): Promise<unknown> {
    if (isSingleton(provider)) return Promise.resolve(provider.instance);
    const frame = this.store.frame;
    const owner = frame.entry?.scopeOwner;
    const contextId =
      frame.contextId ??
      (owner ? contextIdOfRequest(this.moduleRef, owner, provider) : ContextIdFactory.create());
    return resolveInContext(this.moduleRef, provider, contextId);
  }

  /** Runs `work` in the caller's DI context, or in a fresh one that nested dispatches share. */
  inScope<A, R>(work: (argument: A) => R, argument: A): R {
    const frame = this.store.frame;
    if (frame.contextId || frame.entry?.scopeOwner) return work(argument);
    return this.store.storage.run(
      { ...frame, contextId: ContextIdFactory.create() },
      work,
      argument,
    );
  }

  private async add(type: Class, near: NestModule | undefined): Promise<NestProvider> {
    const modules = [...this.modules.values()];
    const configured = providersOf(modules, MEDIATOR_OPTIONS)[0]?.host;
    const importers = modules.filter((module) => configured && module.imports.has(configured));
    // The container starts with Nest's own core module; the root module comes next.
    const candidates = new Set([near, ...importers, configured, modules[1]]);
    const errors: unknown[] = [];
    for (const module of candidates) {
      if (!module) continue;
      try {
        const provider = await addProvider(this.moduleRef, module, type);
        this.shared.set(type, provider);
        return provider;
      } catch (error) {
        errors.push(error);
      }
    }
    throw errors[0];
  }
}
