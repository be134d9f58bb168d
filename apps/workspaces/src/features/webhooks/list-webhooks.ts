import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Webhook } from './webhook.entity.js';
import { toWebhookView, WebhookView } from './webhook.view.js';

export class ListWebhooks extends PageQuery<WebhookView> {}

@QueryHandler(ListWebhooks)
@RequirePermission('workspace.manage_settings')
export class ListWebhooksHandler implements Handler<ListWebhooks> {
  constructor(private readonly em: EntityManager) {}

  handle(query: ListWebhooks): Promise<Page<WebhookView>> {
    return findPage(this.em, Webhook, query, { sort: '-createdAt', view: toWebhookView });
  }
}

@Api()
@Prefix('v1/webhooks')
@Name('webhooks.list')
@Operation('List the webhooks, with the outcome of their last attempt.', { page: WebhookView })
export class ListWebhooksAction extends Endpoint('GET', '', ListWebhooks) {}
