import { ApiProperty } from '@nestjs/swagger';
import {
  Invitation,
  INVITATION_STATUSES,
  type InvitationStatus,
  statusOf,
} from './invitation.entity.js';

export class InvitationView {
  @ApiProperty({ format: 'uuid' }) id!: string;
  @ApiProperty({ format: 'email' }) email!: string;
  @ApiProperty({ format: 'uuid' }) teamId!: string;
  @ApiProperty({ enum: INVITATION_STATUSES }) status!: InvitationStatus;
  @ApiProperty() expiresAt!: Date;
  @ApiProperty() createdAt!: Date;
}

export function invitationView(invitation: Invitation, now: Date): InvitationView {
  const { id, email, teamId, expiresAt, createdAt } = invitation;
  return { id, email, teamId, status: statusOf(invitation, now), expiresAt, createdAt };
}
