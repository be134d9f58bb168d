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
import { Broker } from './broker.js';
import { Echoes } from './echoes.js';

/** Its identity marks a publish that came from a bus. As on a bus, no failure stops the others. */
const FROM_BUS: PublishOptions = Object.freeze({ strategy: 'continue' });

type Publish = (what: unknown, ...rest: unknown[]) => unknown;

/** Carries each event once from `EventBus` to the mediator's subscribers, or the other way. */
@Injectable()
export class EventBridge implements OnModuleDestroy {
  private readonly logger = new Logger('CqrsBridge');
  private readonly echoes = new Echoes();
  // A handler that passes its event to the other side by hand would deliver it twice, or for ever.
  private readonly handling = new AsyncLocalStorage<{ event: unknown; side: 'bus' | 'mediator' }>();
  /** During a bus's `publish`: its events that have yet to show on a stream. */
  private handOver: object[] | undefined;
  /** During `forward`: the event, which the mediator delivers itself. */
  private forwarding: object | undefined;
  /** The buses that have had an event delivered though it never showed on their stream. */
  private readonly sendingAway = new WeakSet<EventBus>();
  private destroyed = false;

  constructor(
    @Inject(Mediator) private readonly mediator: Mediator,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(Broker) private readonly broker: Broker,
  ) {}

  /** Subscribers hear what is published on the bus, and what anybody else feeds into its stream. */
  listenTo(bus: EventBus, unhandled: UnhandledExceptionBus | undefined): void {
    const { subject$ } = bus;
    const emit = subject$.next.bind(subject$);
    subject$.next = (event) => {
      const original = this.handOver && tickOff(this.handOver, event);
      // An event that is being published now is no copy of an earlier one, however alike they are.
      const isEcho = original
        ? original === this.forwarding && this.echoes.take(original)
        : this.echoes.take(event);
      if (!original && !isEcho && this.sendingAway.has(bus)) this.broker.suspectCopies();
      if (!isEcho && this.isHandling(event, 'mediator')) return;
      this.handling.run({ event, side: 'bus' }, emit, event);
      if (!isEcho && isMessage(event)) this.deliver(event, unhandled);
    };

    const [publish, publishAll] = [bus.publish.bind(bus), bus.publishAll.bind(bus)] as Publish[];
    const one: Publish = (event, ...rest) =>
      this.publishing(bus, [event], () => publish!(event, ...rest), unhandled);
    const all: Publish = (events, ...rest) =>
      this.publishing(bus, [events].flat(), () => publishAll!(events, ...rest), unhandled);
    Object.assign(bus, { publish: one, publishAll: all });
  }

  /** Delivers the events that the bus's publisher has not put on the stream, and never will. */
  private publishing(
    bus: EventBus,
    events: unknown[],
    publish: () => unknown,
    unhandled: UnhandledExceptionBus | undefined,
  ): unknown {
    const outer = this.handOver;
    const unheard = events.filter(isMessage);
    let result: unknown;
    this.handOver = unheard;
    try {
      result = publish();
    } finally {
      this.handOver = outer;
    }
    // A bus may pass its events to another bus, or `publishAll` to `publish`.
    for (const event of events) if (outer?.includes(event as object)) tickOff(outer, event);
    for (const event of unheard) {
      if (event === this.forwarding || this.isHandling(event, 'mediator')) continue;
      if (this.broker.bringsBack(bus)) continue;
      this.sendingAway.add(bus);
      this.echoes.expect(event);
      this.deliver(event, unhandled);
    }
    return result;
  }

  /** Hands what the mediator publishes to the bus's publisher. */
  forwardTo(bus: EventBus): void {
    this.plans.aroundPublish((publish) => async (event, options) => {
      if (options !== FROM_BUS) {
        messageClassOf(event, 'publish');
        options?.signal?.throwIfAborted();
        if (this.isHandling(event, 'bus')) return new Map();
        // First, so that the bus gets an event before those that its subscribers publish.
        const sent = this.forward(event, bus);
        if (sent !== undefined) await Promise.resolve(sent);
      }
      return this.handling.run({ event, side: 'mediator' }, publish, event, options);
    });
  }

  onModuleDestroy(): void {
    this.destroyed = true;
  }

  private forward(event: object, bus: EventBus): unknown {
    const outer = this.forwarding;
    this.echoes.expect(event);
    this.forwarding = event;
    try {
      return bus.publish(event);
    } finally {
      this.forwarding = outer;
    }
  }

  private isHandling(event: unknown, side: 'bus' | 'mediator'): boolean {
    const current = this.handling.getStore();
    return current?.side === side && current.event === event;
  }

  private deliver(event: object, unhandled: UnhandledExceptionBus | undefined): void {
    if (this.destroyed) return;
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
          unhandled?.publish({ cause: event, exception });
        }
      },
    );
    // Nobody awaits the bus, yet a durable subscriber's job belongs in the open transaction.
    this.context.holdTransaction(delivered);
  }
}

/** Takes `arrived` off the list. A publisher may put a copy on the stream, of the same class. */
function tickOff(events: object[], arrived: unknown): object | undefined {
  const same = events.indexOf(arrived as object);
  const { constructor } = Object(arrived) as object;
  const at = same >= 0 ? same : events.findIndex((event) => event.constructor === constructor);
  return at >= 0 ? events.splice(at, 1)[0] : undefined;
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
