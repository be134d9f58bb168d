import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const WEBHOOK_EVENTS = [
  'limit_warning',
  'limit_reached',
  'package_changed',
  'boost_activated',
  'boost_expired',
] as const;
export type WebhookEvent = (typeof WEBHOOK_EVENTS)[number];

@Entity()
@TenantScoped({ property: 'workspaceId' })
// Not the URL: many receivers put a token in it.
@LogsActivity('webhook', ['events'])
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
export class Webhook {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  url!: string;

  @Property({ type: 'array' })
  events!: WebhookEvent[];

  /** Not hashed, as signing needs the secret itself. */
  @Property({ type: 'text', hidden: true })
  secret!: string;

  @Timestamp({ nullable: true })
  lastAttemptAt!: Date | null;

  /** Why the last attempt failed. Null when it did not. */
  @Property({ type: 'text', nullable: true })
  lastError!: string | null;

  @Timestamp()
  createdAt!: Date;
}
