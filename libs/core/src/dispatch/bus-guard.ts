import { Inject, Injectable, Logger, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AsyncContext } from '@nestjs/cqrs';
import { type Binding, busIdOf, type Call, wrapBindings } from '../container/cqrs-internals.js';
import { findBuses, type FoundBus } from '../container/find-buses.js';
import { builtInstance, type NestModule, onceBuilt } from '../container/nest-internals.js';
import { type ContextKey, MediatorContext } from '../context/mediator-context.js';
import { MediatorConfigurationError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import type { Blueprint } from '../planning/blueprint.js';
import { BRIDGE, declaresChain, isBridged } from '../planning/bus-checks.js';
import type { MediatorPlans } from './mediator-plans.js';

type Kind = 'command' | 'query';

const ASYNC_CONTEXT: ContextKey<AsyncContext> = Symbol('AsyncContext');

/** Stands for a handler whose class nobody knows. */
class HandlerBoundByHand {}

/**
 * Puts the pipelines around the handlers of `@nestjs/cqrs`'s buses: all of them in an app with the
 * bridge, and otherwise those that declare something. A forgotten import then skips no check.
 */
@Injectable()
export class BusGuard {
  private bridged = false;
  private blueprint: Blueprint | undefined;
  private readonly unidentified: ((blueprint: Blueprint) => void)[] = [];
  private readonly warned = new Set<string>();

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /** For a bus that is used before the app is planned: in a first hook, or in a compiled test module. */
  guardEarly(modules: readonly NestModule[], plans: MediatorPlans): void {
    this.bridged = modules.some(({ name }) => name === BRIDGE);
    for (const found of findBuses(modules)) {
      onceBuilt(found.provider, (bus) => this.wrap(found, bus, plans));
    }
  }

  guard(blueprint: Blueprint, plans: MediatorPlans): void {
    this.blueprint = blueprint;
    this.bridged = isBridged(blueprint.planning);
    for (const identify of this.unidentified.splice(0)) identify(blueprint);
    for (const found of blueprint.buses) this.wrap(found, builtInstance(found.provider), plans);
  }

  private wrap({ kind, name }: FoundBus, bus: unknown, plans: MediatorPlans): void {
    if (kind === 'event' || !bus) return;
    const wrap = (binding: Binding): Call => {
      if (binding.handler) return this.withPipelines(plans, kind, binding.handler, binding);
      // Only the plan knows whose call this is.
      let call: Call | undefined;
      const identify = (blueprint: Blueprint): void => {
        const handler = providerOf(blueprint, kind, binding.id);
        if (!handler) this.warnOfUnknown(name);
        call = this.withPipelines(plans, kind, handler ?? HandlerBoundByHand, binding);
      };
      if (this.blueprint) identify(this.blueprint);
      else this.unidentified.push(identify);
      return (...args) => (call ? call(...args) : plans.all().then(() => call!(...args)));
    };
    wrapBindings(bus, {
      wrap,
      onHidden: (handler = HandlerBoundByHand) => this.refuseHidden(name, handler),
      onUnbound: (handlers) => this.warnOfUnbound(name, handlers),
    });
  }

  /** The bus still picks, builds and calls its handler, so all of that works as it did. */
  private withPipelines(
    plans: MediatorPlans,
    kind: Kind,
    handler: Class,
    { isScoped, call }: Binding,
  ): Call {
    const chain = plans.around(kind, handler, (message) =>
      call(message as object, isScoped ? this.context.local(ASYNC_CONTEXT) : undefined),
    );
    const declared = new Map<unknown, boolean>();
    const isDeclared = (message: object): boolean => {
      const prototype = Object.getPrototypeOf(message) as { constructor: Type };
      if (!declared.has(prototype))
        declared.set(prototype, declaresChain(handler) || declaresChain(prototype.constructor));
      return declared.get(prototype)!;
    };
    return (message, given) => {
      if (!this.bridged && !isDeclared(message)) return call(message, given);
      const passed = given ?? AsyncContext.of(message);
      if (!isScoped) return this.inScopeOf(passed, () => chain(message));
      // Made here rather than by the bus, so that scoped pipelines share it with the handler.
      const asyncContext = passed ?? new AsyncContext();
      return this.inScopeOf(asyncContext, () =>
        this.context.withLocal(ASYNC_CONTEXT, asyncContext, () => chain(message)),
      );
    };
  }

  private inScopeOf<R>(asyncContext: AsyncContext | undefined, work: () => R): R {
    if (!asyncContext) return work();
    this.moduleRef.registerRequestByContextId(asyncContext, asyncContext.id);
    return this.context.run({ contextId: asyncContext.id }, work);
  }

  private refuseHidden(bus: string, handler: Class): void {
    if (!this.bridged && !declaresChain(handler)) return;
    throw new MediatorConfigurationError([
      `${bus} keeps ${handler.name} where its pipelines cannot be put around it. ` +
        `Call super.bind() in ${bus}.bind().`,
    ]);
  }

  /** Not a refusal: a test's fake bus drops its handlers too. */
  private warnOfUnbound(bus: string, handlers: readonly Class[]): void {
    const names = handlers
      .filter((type) => this.bridged || declaresChain(type))
      .map(({ name }) => name);
    if (names.length === 0) return;
    this.warn(
      `${bus} has its own register() and execute(), so ${names.join(', ')} would run on it with no ` +
        `pipelines or checks. Call super.register() and super.execute() in ${bus}.`,
    );
  }

  private warnOfUnknown(bus: string): void {
    this.warn(
      `${bus} has a handler whose class is not known, so any decorators on that class are skipped. ` +
        'Make it a provider, or call register() in onModuleInit() or later.',
    );
  }

  private warn(text: string): void {
    if (!this.warned.has(text)) new Logger('Mediator').warn(text);
    this.warned.add(text);
  }
}

/** For a handler that was bound before start-up: the provider that declares its message. */
function providerOf(blueprint: Blueprint, kind: Kind, id: string): Class | undefined {
  for (const { message, handler, role } of blueprint.requests.values()) {
    if (role?.method === 'execute' && busIdOf(kind, message!) === id) return handler;
  }
  return undefined;
}
