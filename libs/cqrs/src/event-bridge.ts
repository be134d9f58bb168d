import { AsyncLocalStorage } from 'node:async_hooks';
import { Inject, Injectable, Logger, type OnModuleDestroy } from '@nestjs/common';
import { AsyncContext, type EventBus, type UnhandledExceptionBus } from '@nestjs/cqrs';
import {
  Mediator,
  MediatorContext,
  MediatorPlans,
  messageClassOf,
  PublishError,
  type PublishOptions,
} from 'nestjs-mediator';
import { Echoes } from './echoes.js';

/** Its identity marks a publish that came from a bus. As on a bus, no failure stops the others. */
const FROM_BUS: PublishOptions = Object.freeze({ strategy: 'continue' });

/** Carries each event once from `EventBus` to the mediator's subscribers, or the other way. */
@Injectable()
export class EventBridge implements OnModuleDestroy {
  private readonly logger = new Logger('CqrsBridge');
  private readonly echoes = new Echoes();
  // A handler that passes its event to the other side by hand would deliver it twice, or for ever.
  private readonly handling = new AsyncLocalStorage<{ event: unknown; side: 'bus' | 'mediator' }>();
  private destroyed = false;

  constructor(
    @Inject(Mediator) private readonly mediator: Mediator,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(MediatorContext) private readonly context: MediatorContext,
  ) {}

  /** Subscribers hear what `@EventsHandler`s hear: the bus's stream, whoever feeds it. */
  listenTo({ subject$ }: EventBus, unhandled: UnhandledExceptionBus): void {
    const emit = subject$.next.bind(subject$);
    subject$.next = (event) => {
      const isEcho = this.echoes.take(event);
      if (!isEcho && this.isHandling(event, 'mediator')) return;
      this.handling.run({ event, side: 'bus' }, emit, event);
      if (!isEcho && !this.destroyed && isMessage(event)) this.deliver(event, unhandled);
    };
  }

  /** Hands what the mediator publishes to the bus's publisher. */
  forwardTo(bus: EventBus): void {
    this.plans.aroundPublish((publish) => async (event, options) => {
      if (options !== FROM_BUS) {
        messageClassOf(event, 'publish');
        options?.signal?.throwIfAborted();
        if (this.isHandling(event, 'bus')) return new Map();
        // First, so that the bus gets an event before those that its subscribers publish.
        this.echoes.expect(event);
        const sent: unknown = bus.publish(event);
        if (sent !== undefined) await Promise.resolve(sent);
      }
      return this.handling.run({ event, side: 'mediator' }, publish, event, options);
    });
  }

  onModuleDestroy(): void {
    this.destroyed = true;
  }

  private isHandling(event: unknown, side: 'bus' | 'mediator'): boolean {
    const current = this.handling.getStore();
    return current?.side === side && current.event === event;
  }

  private deliver(event: object, unhandled: UnhandledExceptionBus): void {
    const contextId = AsyncContext.of(event)?.id;
    const publish = (): Promise<unknown> => this.mediator.publish(event, FROM_BUS);
    const delivered = (contextId ? this.context.run({ contextId }, publish) : publish()).catch(
      (error: unknown) => {
        const failures =
          error instanceof PublishError ? error.failures : [[Mediator, error] as const];
        for (const [{ name }, exception] of failures) {
          this.logger.error(
            `${name} failed on ${event.constructor.name}.`,
            exception instanceof Error ? exception.stack : exception,
          );
          unhandled.publish({ cause: event, exception });
        }
      },
    );
    // Nobody awaits the bus, yet a durable subscriber's job belongs in the open transaction.
    this.context.holdTransaction(delivered);
  }
}

/** A bus also carries plain objects and strings, to which no `@Notification` can subscribe. */
function isMessage(event: unknown): event is object {
  try {
    messageClassOf(event, 'publish');
    return true;
  } catch {
    return false;
  }
}
