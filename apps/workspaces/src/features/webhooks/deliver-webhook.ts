import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import { Job } from 'nestjs-mediator/pg-boss';
import { Clock } from '../../platform/running/clock.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { post } from './post.js';
import { RefusedTargetError } from './target.js';
import { Targets } from './targets.js';
import { Webhook } from './webhook.entity.js';

const ANSWER_WITHIN = 10_000;

/** It holds neither the URL nor the secret, so that a stored job gives nothing away. */
@MessageName('webhooks.deliver')
export class DeliverWebhook extends Command<void> {
  constructor(
    readonly webhookId: string,
    readonly deliveryId: string,
    readonly body: string,
  ) {
    super();
  }
}

class DeliveryFailedError extends Error {
  override readonly name = 'DeliveryFailedError';
}

// A slow receiver must hold up neither other jobs nor a database connection.
@CommandHandler(DeliverWebhook)
@Job({ queue: 'webhooks', attempts: 12, backoff: 1000, timeout: 60_000 })
@WithoutTransaction()
@OperatorOnly()
export class DeliverWebhookHandler implements Handler<DeliverWebhook> {
  constructor(
    private readonly em: EntityManager,
    private readonly targets: Targets,
    private readonly clock: Clock,
  ) {}

  async handle(delivery: DeliverWebhook): Promise<void> {
    const webhook = await this.em.findOne(Webhook, delivery.webhookId);
    if (!webhook) return;

    const lastError = await this.attempt(webhook, delivery);
    await this.em.nativeUpdate(Webhook, webhook.id, { lastAttemptAt: this.clock.now(), lastError });
    if (lastError) throw new DeliveryFailedError(`Webhook ${webhook.id} failed: ${lastError}.`);
  }

  /** Resolves to what went wrong, in words that the workspace may read, or to null. */
  private async attempt(
    { url, secret }: Webhook,
    { deliveryId, body }: DeliverWebhook,
  ): Promise<string | null> {
    const signal = AbortSignal.timeout(ANSWER_WITHIN);
    try {
      // Checked again each time: the name may point elsewhere than when it was registered.
      const target = await this.targets.check(url);
      const status = await post(target, { deliveryId, body, secret, signal });
      return status >= 200 && status < 300 ? null : `the answer was ${status}`;
    } catch (error) {
      if (error instanceof RefusedTargetError) return `url ${error.message}`;
      if (signal.aborted) return 'no answer came in time';
      return `the connection failed (${(error as NodeJS.ErrnoException).code ?? 'unknown'})`;
    }
  }
}
