import type { Opt } from '@mikro-orm/core';
import { Entity, Index, ManyToOne, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Team } from '../teams/team.entity.js';
import { User } from '../users/user.entity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({ properties: ['user', 'workspaceId'] })
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
@Index({ properties: ['team'] })
@LogsActivity('member', ['user', 'team', 'permissions'])
export class Membership {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  @ManyToOne(() => User, { deleteRule: 'cascade' })
  user!: User;

  // Checked at commit, so that deleting a workspace can take its teams and members in any order.
  @ManyToOne(() => Team, { deleteRule: 'no action', deferMode: 'deferred' })
  team!: Team;

  /** Where set, these replace the team's. */
  @Property({ type: 'array', nullable: true })
  permissions!: string[] | null;

  @Timestamp()
  createdAt!: Date;
}

export interface MemberRights extends Pick<Membership, 'permissions'> {
  team: Pick<Team, 'system' | 'permissions'>;
}

/** What a member may do. An owner has everything, whatever their custom permissions say. */
export function permissionsOf({ team, permissions }: MemberRights): string[] {
  return team.system === 'owners' ? team.permissions : (permissions ?? team.permissions);
}
