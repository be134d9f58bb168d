import { randomUUID } from 'node:crypto';
import { EntityManager } from '@mikro-orm/postgresql';
import { Mediator, MediatorContext, Notification, SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import {
  BoostActivated,
  BoostExpired,
  PackageChanged,
  ThresholdReached,
} from '../entitlements/events.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { DeliverWebhook } from './deliver-webhook.js';
import { Webhook, type WebhookEvent } from './webhook.entity.js';

const ANNOUNCED = [ThresholdReached, PackageChanged, BoostActivated, BoostExpired] as const;
type Announced = InstanceType<(typeof ANNOUNCED)[number]>;

/** Gives each webhook a job of its own, so that one receiver's retries repeat nothing for another. */
@Notification(ANNOUNCED, { delivery: 'durable', name: 'webhooks.fan-out' })
export class FanOutEvent {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async handle(happened: Announced): Promise<void> {
    const event = nameOf(happened);
    const data = { workspaceId: this.workspace.id, ...happened.details };
    const body = JSON.stringify({ event, data, timestamp: happened.occurredAt });

    const webhooks = await this.em.find(Webhook, { events: { $contains: [event] } });
    // The app delivers, not the member whose request set the event off.
    await this.context.run({ principal: SYSTEM_PRINCIPAL }, async () => {
      for (const { id } of webhooks) {
        await this.mediator.enqueue(new DeliverWebhook(id, randomUUID(), body));
      }
    });
  }
}

function nameOf(event: Announced): WebhookEvent {
  if (event instanceof ThresholdReached) {
    return event.details.threshold === 100 ? 'limit_reached' : 'limit_warning';
  }
  if (event instanceof PackageChanged) return 'package_changed';
  return event instanceof BoostActivated ? 'boost_activated' : 'boost_expired';
}
