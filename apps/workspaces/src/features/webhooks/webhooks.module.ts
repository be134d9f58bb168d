import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { DeliverWebhookHandler } from './deliver-webhook.js';
import { FanOutEvent } from './fan-out-event.js';
import { ListWebhooksAction, ListWebhooksHandler } from './list-webhooks.js';
import { RegisterWebhookAction, RegisterWebhookHandler } from './register-webhook.js';
import { RemoveWebhookAction, RemoveWebhookHandler } from './remove-webhook.js';
import { Targets } from './targets.js';

@Module({
  providers: [
    DeliverWebhookHandler,
    FanOutEvent,
    ListWebhooksHandler,
    RegisterWebhookHandler,
    RemoveWebhookHandler,
    Targets,
  ],
})
@Service({
  code: 'webhooks',
  name: 'Webhooks',
  version: '1.0.0',
  requires: { entitlements: '^1' },
  optional: { activity: '^1' },
  health: tableExists('webhook'),
  critical: false,
})
export class WebhooksModule {}

@Module({ controllers: [RegisterWebhookAction, ListWebhooksAction, RemoveWebhookAction] })
export class WebhooksRoutes {}
