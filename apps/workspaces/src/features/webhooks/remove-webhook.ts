import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Releases } from '../entitlements/entitled.js';
import { Webhook } from './webhook.entity.js';

export class RemoveWebhook extends Command<void> {
  @IsId()
  id!: string;
}

@CommandHandler(RemoveWebhook)
@RequirePermission('workspace.manage_settings')
@Releases('webhooks.count')
export class RemoveWebhookHandler implements Handler<RemoveWebhook> {
  constructor(private readonly em: EntityManager) {}

  async handle({ id }: RemoveWebhook): Promise<void> {
    this.em.remove(await this.em.findOneOrFail(Webhook, id));
  }
}

@Api()
@Prefix('v1/webhooks')
@Name('webhooks.remove')
@Operation('Remove a webhook. Deliveries that still wait are dropped.')
export class RemoveWebhookAction extends Endpoint('DELETE', ':id', RemoveWebhook) {}
