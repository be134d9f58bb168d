import { ApiProperty } from '@nestjs/swagger';
import { type Webhook, WEBHOOK_EVENTS, type WebhookEvent } from './webhook.entity.js';

export class WebhookView {
  @ApiProperty({ format: 'uuid' })
  id!: string;

  @ApiProperty({ format: 'uri' })
  url!: string;

  @ApiProperty({ enum: WEBHOOK_EVENTS, isArray: true })
  events!: WebhookEvent[];

  @ApiProperty({ type: Date, nullable: true })
  lastAttemptAt!: Date | null;

  @ApiProperty({ type: String, nullable: true })
  lastError!: string | null;

  @ApiProperty()
  createdAt!: Date;
}

export function toWebhookView(webhook: Webhook): WebhookView {
  const { id, url, events, lastAttemptAt, lastError, createdAt } = webhook;
  return { id, url, events, lastAttemptAt, lastError, createdAt };
}
