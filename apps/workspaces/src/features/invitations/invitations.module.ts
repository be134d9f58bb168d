import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { MembersModule } from '../members/members.module.js';
import { AcceptInvitationAction, AcceptInvitationHandler } from './accept-invitation.js';
import { ExpireInvitationsHandler } from './expire-invitations.js';
import { InviteMemberAction, InviteMemberHandler } from './invite-member.js';
import { ListInvitationsAction, ListInvitationsHandler } from './list-invitations.js';
import { RevokeInvitationAction, RevokeInvitationHandler } from './revoke-invitation.js';
import { SendInvitationHandler } from './send-invitation.js';

@Service({
  code: 'invitations',
  name: 'Invitations',
  version: '1.0.0',
  requires: { members: '^1', mail: '^1' },
  health: tableExists('invitation'),
})
@Module({
  imports: [MembersModule],
  providers: [
    AcceptInvitationHandler,
    ExpireInvitationsHandler,
    InviteMemberHandler,
    ListInvitationsHandler,
    RevokeInvitationHandler,
    SendInvitationHandler,
  ],
})
export class InvitationsModule {}

@Module({
  controllers: [
    InviteMemberAction,
    ListInvitationsAction,
    AcceptInvitationAction,
    RevokeInvitationAction,
  ],
})
export class InvitationsRoutes {}
