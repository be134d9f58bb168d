import type { Opt } from '@mikro-orm/core';
import { Entity, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ name: 'namespace_name_taken', properties: ['workspaceId', 'name'] })
@Unique({ name: 'namespace_one_default', properties: ['workspaceId'], where: 'is_default' })
@LogsActivity('namespace', ['name', 'isDefault'])
export class Namespace {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  name!: string;

  @Property({ type: 'boolean' })
  isDefault!: boolean;

  @Timestamp()
  createdAt!: Date;
}
