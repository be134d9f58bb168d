import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import { ArrayMaxSize, ArrayNotEmpty, ArrayUnique, IsArray, IsIn } from 'class-validator';
import { Command, CommandHandler, type Handler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { invalid, IsText } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock } from '../../platform/running/clock.js';
import { newSecret } from '../../platform/security/secrets.js';
import { Entitled } from '../entitlements/entitled.js';
import { RefusedTargetError } from './target.js';
import { Targets } from './targets.js';
import { Webhook, WEBHOOK_EVENTS, type WebhookEvent } from './webhook.entity.js';
import { toWebhookView, WebhookView } from './webhook.view.js';

class NewWebhookView extends WebhookView {
  @ApiProperty({ description: 'The key of X-Signature. It is shown only here.' })
  secret!: string;
}

export class RegisterWebhook extends Command<NewWebhookView> {
  @IsText(2000)
  url!: string;

  @IsArray()
  @ArrayNotEmpty()
  @ArrayMaxSize(WEBHOOK_EVENTS.length)
  @ArrayUnique()
  @IsIn(WEBHOOK_EVENTS, { each: true })
  events: WebhookEvent[] = [...WEBHOOK_EVENTS];
}

@CommandHandler(RegisterWebhook)
@RequirePermission('workspace.manage_settings')
@Entitled('webhooks.access')
@Entitled('webhooks.count')
export class RegisterWebhookHandler implements Handler<RegisterWebhook> {
  constructor(
    private readonly em: EntityManager,
    private readonly targets: Targets,
    private readonly clock: Clock,
  ) {}

  async handle({ url, events }: RegisterWebhook): Promise<NewWebhookView> {
    const target = await this.targets.check(url).catch((error: unknown) => {
      throw error instanceof RefusedTargetError ? invalid('url', error.message) : error;
    });
    const webhook = this.em.create(Webhook, {
      url: target.url.href,
      events,
      secret: newSecret(),
      lastAttemptAt: null,
      lastError: null,
      createdAt: this.clock.now(),
    });
    return { ...toWebhookView(webhook), secret: webhook.secret };
  }
}

@Api()
@Prefix('v1/webhooks')
@Name('webhooks.register')
@Operation('Register a URL for events: all of them, by default.', {
  returns: NewWebhookView,
  status: 201,
})
export class RegisterWebhookAction extends Endpoint('POST', '', RegisterWebhook) {}
