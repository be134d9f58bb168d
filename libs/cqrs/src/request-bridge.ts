import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AsyncContext } from '@nestjs/cqrs';
import { Mediator, MediatorContext, MediatorPlans } from 'nestjs-mediator';
import { addFallback, type Call, type RequestBus } from './cqrs-internals.js';

/** Lets a bus reach the mediator's handlers. The core puts the pipelines around the bus's own. */
@Injectable()
export class RequestBridge {
  constructor(
    @Inject(Mediator) private readonly mediator: Mediator,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  connect(bus: RequestBus): void {
    addFallback(
      bus,
      (type) => this.plans.handles(type),
      (message, asyncContext) => this.send(message, asyncContext),
    );
    const own = (bus.execute as (...args: unknown[]) => Promise<unknown>).bind(bus);
    const execute: Call = (...args) => {
      const result = own(...args);
      // Nobody awaits a saga's command, yet it starts inside the transaction of its cause.
      if (this.context.inTransaction) this.context.holdTransaction(Promise.resolve(result));
      return result;
    };
    Object.assign(bus, { execute });
  }

  private send(message: object, given?: AsyncContext): Promise<unknown> {
    // A moved handler may still pass the command's context on with AsyncContext.merge.
    if (given && Object.isExtensible(message) && !AsyncContext.isAttached(message)) {
      given.attachTo(message);
    }
    const asyncContext = given ?? AsyncContext.of(message);
    if (!asyncContext) return this.mediator.send(message);
    this.moduleRef.registerRequestByContextId(asyncContext, asyncContext.id);
    return this.context.run({ contextId: asyncContext.id }, () => this.mediator.send(message));
  }
}
