import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AsyncContext, CommandBus, type IQueryPublisher } from '@nestjs/cqrs';
import {
  type Class,
  type ContextKey,
  Mediator,
  MediatorContext,
  MediatorPlans,
} from 'nestjs-mediator';
import {
  belongsToOtherBus,
  type Binding,
  type Call,
  hasOwnHandler,
  type RequestBus,
  wrapBindings,
} from './cqrs-internals.js';

const ASYNC_CONTEXT: ContextKey<AsyncContext> = Symbol('AsyncContext');

/** Puts the pipelines around a bus's own handlers, and lets it reach the mediator's. */
@Injectable()
export class RequestBridge {
  constructor(
    @Inject(Mediator) private readonly mediator: Mediator,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  connect(bus: RequestBus): void {
    const kind = bus instanceof CommandBus ? 'command' : 'query';
    wrapBindings(bus, (binding) => this.withPipelines(kind, binding));

    const own = (bus.execute as Call).bind(bus);
    const execute: Call = (message, asyncContext) => {
      const type = (Object.getPrototypeOf(message ?? {}) as { constructor: Class } | null)
        ?.constructor;
      const result =
        type &&
        !hasOwnHandler(bus, type) &&
        this.plans.handles(type) &&
        !belongsToOtherBus(bus, type)
          ? this.send(bus, message, asyncContext)
          : own(message, asyncContext);
      // Nobody awaits a saga's command, yet it starts inside the transaction of its cause.
      if (this.context.inTransaction) this.context.holdTransaction(Promise.resolve(result));
      return result;
    };
    // CommandBus throws at once where QueryBus rejects.
    const asQuery: Call = async (message, asyncContext) => execute(message, asyncContext);
    Object.assign(bus, { execute: kind === 'command' ? execute : asQuery });
  }

  /** The bus still picks, builds and calls its handler, so all of that works as it did. */
  private withPipelines(kind: 'command' | 'query', { handler, isScoped, call }: Binding): Call {
    const chain = this.plans.around(kind, handler, (message) =>
      call(message as object, isScoped ? this.context.local(ASYNC_CONTEXT) : undefined),
    );
    return (message, given) => {
      const passed = given ?? AsyncContext.of(message);
      if (!isScoped) return this.inScopeOf(passed, () => chain(message));
      // Made here rather than by the bus, so that scoped pipelines share it with the handler.
      const asyncContext = passed ?? new AsyncContext();
      return this.inScopeOf(asyncContext, () =>
        this.context.withLocal(ASYNC_CONTEXT, asyncContext, () => chain(message)),
      );
    };
  }

  private send(bus: RequestBus, message: object, given?: AsyncContext): Promise<unknown> {
    (bus.publisher as IQueryPublisher).publish(message);
    // A moved handler may still pass the command's context on with AsyncContext.merge.
    if (given && Object.isExtensible(message) && !AsyncContext.isAttached(message)) {
      given.attachTo(message);
    }
    return this.inScopeOf(given ?? AsyncContext.of(message), () => this.mediator.send(message));
  }

  private inScopeOf<R>(asyncContext: AsyncContext | undefined, work: () => R): R {
    if (!asyncContext) return work();
    this.moduleRef.registerRequestByContextId(asyncContext, asyncContext.id);
    return this.context.run({ contextId: asyncContext.id }, work);
  }
}
