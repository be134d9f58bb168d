import type { Opt } from '@mikro-orm/core';
import { Entity, Index, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../platform/orm/columns.js';
import { LogsActivity } from '../activity/logs-activity.js';
import { Team } from '../teams/team.entity.js';
import { User } from '../users/user.entity.js';
import { Workspace } from '../workspaces/workspace.entity.js';

export const INVITATION_STATUSES = ['pending', 'accepted', 'expired'] as const;
export type InvitationStatus = (typeof INVITATION_STATUSES)[number];

@Entity()
@TenantScoped({ property: 'workspaceId' })
@Unique({
  name: 'invitation_email_taken',
  properties: ['workspaceId', 'email'],
  where: "status = 'pending'",
})
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
@LogsActivity('invitation', ['email', 'teamId', 'status'])
export class Invitation {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** In lower case. */
  @Property({ type: 'text' })
  email!: string;

  @BelongsTo(() => Team)
  teamId!: string;

  /** Null where the app itself invited. */
  @BelongsTo(() => User, { nullable: true })
  inviterId!: string | null;

  /** Null until the mail is sent: the token itself is only ever in that mail. */
  @Property({ type: 'text', nullable: true, hidden: true })
  @Unique()
  tokenHash!: string | null;

  /** Read it through `statusOf`: an invitation expires before a schedule records that. */
  @Property({ type: 'text' })
  status!: InvitationStatus;

  @Timestamp()
  expiresAt!: Date;

  @Timestamp()
  createdAt!: Date;
}

export function statusOf({ status, expiresAt }: Invitation, now: Date): InvitationStatus {
  return status === 'pending' && expiresAt <= now ? 'expired' : status;
}

/** The condition for invitations that have expired but are still stored as pending. */
export function overdue(now: Date): { status: 'pending'; expiresAt: { $lte: Date } } {
  return { status: 'pending', expiresAt: { $lte: now } };
}
