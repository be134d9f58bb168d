import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AsyncContext } from '@nestjs/cqrs';
import { type ContextKey, MediatorContext } from '../context/mediator-context.js';
import { builtInstance } from '../discovery/nest-internals.js';
import type { MediatorPlans } from '../dispatch/mediator-plans.js';
import { MediatorConfigurationError } from '../errors.js';
import type { Class } from '../messages/message.js';
import type { Blueprint } from '../planning/blueprint.js';
import { declaresChain, isBridged } from './bus-checks.js';
import { type Binding, busIdOf, type Call, wrapBindings } from './cqrs-internals.js';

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

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  guard(blueprint: Blueprint, plans: MediatorPlans): void {
    this.bridged = isBridged(blueprint.planning);
    for (const { kind, name, provider } of blueprint.buses) {
      const bus = builtInstance(provider) as object | undefined;
      if (kind === 'event' || !bus) continue;
      wrapBindings(
        bus,
        (binding) => {
          const handler = binding.handler ?? providerOf(blueprint, kind, binding.id);
          return this.withPipelines(plans, kind, handler, binding);
        },
        (handler = HandlerBoundByHand) => this.refuseHidden(name, handler),
      );
    }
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
}

/** For a handler that was bound before start-up: the provider that declares its message. */
function providerOf(blueprint: Blueprint, kind: Kind, id: string): Class {
  for (const { message, handler, role } of blueprint.requests.values()) {
    if (role?.method === 'execute' && busIdOf(kind, message!) === id) return handler;
  }
  return HandlerBoundByHand;
}
