import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { EventBus } from '@nestjs/cqrs';
import { MediatorConfigurationError, MediatorPlans, shown } from 'nestjs-mediator';

/** The options of `CqrsBridgeModule.forRoot`. */
export interface CqrsBridgeOptions {
  /**
   * Whether events that the bus's publisher sends away come back on a bus's stream, in this process
   * or another. If so, subscribers run where the event arrives, and otherwise where it is published.
   * By default they come back if the publisher or a provider has a `bridgeEventsTo` method.
   */
  eventsComeBack?: boolean;
}

export const BRIDGE_OPTIONS = Symbol('CqrsBridgeOptions');

/** Knows what becomes of an event that a publisher does not put on its bus's stream at once. */
@Injectable()
export class Broker {
  private readonly stated: boolean | undefined;
  private hasSource: boolean | undefined;
  private hasWarned = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(MediatorPlans) private readonly plans: MediatorPlans,
    @Optional() @Inject(BRIDGE_OPTIONS) options?: CqrsBridgeOptions,
  ) {
    const stated: unknown = options?.eventsComeBack;
    if (stated !== undefined && typeof stated !== 'boolean') {
      throw new MediatorConfigurationError([
        `CqrsBridgeModule's eventsComeBack is ${shown(stated)}. Use true or false.`,
      ]);
    }
    this.stated = stated;
  }

  bringsBack({ publisher }: EventBus): boolean {
    if (this.stated !== undefined) return this.stated;
    if (isSource(publisher)) return true;
    this.hasSource ??= [...this.modules.values()].some(({ providers }) =>
      // The prototype: a provider may be a proxy that throws outside a request.
      [...providers.values()].some(({ instance }) =>
        isSource(Object.getPrototypeOf(instance ?? 0)),
      ),
    );
    // That source may carry only other services' events.
    if (this.hasSource) this.warn('run only if a source brings the event back');
    return this.hasSource;
  }

  /** Call when an event comes from outside, to a bus whose own events ran their subscribers here. */
  suspectCopies(): void {
    if (this.stated === undefined) this.warn('run here, and again in any process that gets a copy');
  }

  private warn(outcome: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.plans.all().then(
      (plans) => {
        if (!plans.some(({ subscription }) => subscription)) return;
        new Logger('CqrsBridge').warn(
          `EventBus's publisher sends events away, and their @Notification subscribers ${outcome}. ` +
            'Say whether they come back: CqrsBridgeModule.forRoot({ eventsComeBack: true }), or false.',
        );
      },
      // Start-up reports a faulty plan.
      () => undefined,
    );
  }
}

/** Whether this is an `IMessageSource` of `@nestjs/cqrs`. */
function isSource(value: unknown): boolean {
  return typeof (value as { bridgeEventsTo?: unknown } | null)?.bridgeEventsTo === 'function';
}
