import { ApiProperty } from '@nestjs/swagger';
import { Membership, permissionsOf } from './membership.entity.js';

export class MemberView {
  @ApiProperty({ format: 'uuid' }) userId!: string;
  @ApiProperty({ format: 'email' }) email!: string;
  @ApiProperty() name!: string;
  @ApiProperty({ format: 'uuid' }) teamId!: string;
  @ApiProperty() team!: string;
  @ApiProperty({ description: 'What the member may do.' }) permissions!: string[];
  @ApiProperty({ type: [String], nullable: true }) customPermissions!: string[] | null;
  @ApiProperty() joinedAt!: Date;
}

export function memberView(member: Membership): MemberView {
  const { user, team } = member;
  return {
    userId: user.id,
    email: user.email,
    name: user.name,
    teamId: team.id,
    team: team.name,
    permissions: permissionsOf(member),
    customPermissions: member.permissions,
    joinedAt: member.createdAt,
  };
}
