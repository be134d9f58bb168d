import { ownDeclarations, type Subscription } from '../declarations/declarations.js';
import { messageNameOf } from '../declarations/message-name.js';
import type { Found } from '../discovery/discover.js';
import type { Class } from '../messages/message.js';
import { Chain, type Planning } from './chain.js';
import { label } from './declaration-checks.js';

interface Subscriber {
  found: Found;
  subscription: Subscription;
}

/** Who subscribes to which event class. */
export class Subscribers {
  private readonly byPrototype = new Map<unknown, Subscriber[]>();
  /** The event classes known at start-up. A subclass of one is planned when first published. */
  readonly events = new Set<Class>();

  constructor(
    private readonly planning: Planning,
    handlers: Iterable<Found>,
    hasJobQueue: boolean,
  ) {
    const durableNames = new Map<string, Found>();
    for (const found of handlers) {
      if (!found.declarations.subscriptions) continue;
      for (const subscription of found.declarations.subscriptions) {
        const { event } = subscription;
        const known = this.byPrototype.get(event.prototype);
        if (known) known.push({ found, subscription });
        else this.byPrototype.set(event.prototype, [{ found, subscription }]);
        this.events.add(event);
        if (subscription.delivery === 'durable') {
          ownDeclarations(event)?.namedSubclasses?.forEach((subclass) => this.events.add(subclass));
          this.checkDurable(found, subscription, durableNames, hasJobQueue);
        }
      }
    }
  }

  hears(event: Class): boolean {
    return [...this.events].some((each) => each === event || event.prototype instanceof each);
  }

  /** One chain for each subscriber of an event, in run order. */
  plan(event: Class): Chain[] {
    const matched = new Map<Class, Subscriber>();
    // From the event's own class upwards, so that a subscriber's most specific subscription wins.
    for (let type: unknown = event.prototype; type; type = Object.getPrototypeOf(type)) {
      for (const subscriber of this.byPrototype.get(type) ?? []) {
        if (!matched.has(subscriber.found.type)) matched.set(subscriber.found.type, subscriber);
      }
    }
    return [...matched.values()]
      .sort(inRunOrder)
      .map(
        ({ found, subscription }) =>
          new Chain(this.planning, 'notification', event, found, undefined, subscription),
      );
  }

  private checkDurable(
    found: Found,
    { event, name, driver }: Subscription,
    names: Map<string, Found>,
    hasJobQueue: boolean,
  ): void {
    const noun = driver?.noun ?? 'a durable subscriber';
    const report = (text: string): void =>
      void this.planning.problems.push(`${label(found)} is ${noun}, but ${text}`);
    if (!hasJobQueue) {
      report("there is no job queue. Import JobsModule.forRoot() from 'nestjs-mediator/pg-boss'.");
    }
    if (!messageNameOf(event) && !ownDeclarations(event)?.namedSubclasses) {
      report(`its event ${event.name} has no @MessageName. Add one: it identifies stored jobs.`);
    }
    if (!name) return report("has no name. Add { name: '…' }: it identifies stored jobs.");
    const owner = names.get(name) ?? found;
    if (owner !== found) report(`its name '${name}' belongs to ${label(owner)}. Rename one.`);
    names.set(name, owner);
  }
}

function inRunOrder(a: Subscriber, b: Subscriber): number {
  const [first, second] = [a.found.type.name, b.found.type.name];
  // Not localeCompare: the order must not depend on the machine's locale.
  return b.subscription.priority - a.subscription.priority || +(first > second) - +(first < second);
}
