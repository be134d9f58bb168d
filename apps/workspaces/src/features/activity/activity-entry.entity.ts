import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const ACTIVITY_EVENTS = ['created', 'updated', 'deleted'] as const;
export type ActivityEvent = (typeof ACTIVITY_EVENTS)[number];

export type Values = Record<string, unknown>;

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
@Index({ properties: ['subjectId'] })
@Index({ properties: ['createdAt'] })
export class ActivityEntry {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** A user's id, `operator` or `system`. It is no foreign key: an entry outlives its actor. */
  @Property({ type: 'text', nullable: true })
  actorId!: string | null;

  @Property({ type: 'text' })
  event!: ActivityEvent;

  @Property({ type: 'text' })
  subjectType!: string;

  @Property({ type: 'uuid' })
  subjectId!: string;

  @Property({ type: 'json', nullable: true })
  oldValues!: Values | null;

  @Property({ type: 'json', nullable: true })
  newValues!: Values | null;

  /** The values again, one a line and without JSON's quoting. */
  @Property({ type: 'text', lazy: true })
  searchText!: string;

  @Timestamp()
  createdAt!: Date;
}
