import type { Opt } from '@mikro-orm/core';
import { Entity, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const SYSTEM_TEAMS = ['owners', 'admins', 'members'] as const;
export type SystemTeam = (typeof SYSTEM_TEAMS)[number];

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ name: 'team_name_taken', properties: ['workspaceId', 'name'] })
@Unique({ name: 'team_one_default', properties: ['workspaceId'], where: 'is_default' })
@LogsActivity('team', ['name', 'permissions', 'isDefault'])
export class Team {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @Property({ type: 'text' })
  name!: string;

  /** Null for a custom team. */
  @Property({ type: 'text', nullable: true })
  system!: SystemTeam | null;

  @Property({ type: 'array' })
  permissions!: string[];

  /** The team of an invitation that names none. */
  @Property({ type: 'boolean' })
  isDefault!: boolean;
}
