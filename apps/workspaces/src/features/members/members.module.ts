import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { AddFounder } from './add-founder.js';
import { AnnounceMember } from './announce-member.js';
import { HandOverWorkspaceAction, HandOverWorkspaceHandler } from './hand-over-workspace.js';
import { KeepTeamWithMembers } from './keep-team-with-members.js';
import { LeaveWorkspaceAction, LeaveWorkspaceHandler } from './leave-workspace.js';
import { ListMembersAction, ListMembersHandler } from './list-members.js';
import { Members } from './members.js';
import { RemoveMemberAction, RemoveMemberHandler, RemoveMemberPolicy } from './remove-member.js';
import { UpdateMemberAction, UpdateMemberHandler, UpdateMemberPolicy } from './update-member.js';

@Service({
  code: 'members',
  name: 'Members',
  version: '1.0.0',
  requires: { teams: '^1', users: '^1', mail: '^1' },
  health: tableExists('membership'),
})
@Module({
  providers: [
    Members,
    AddFounder,
    AnnounceMember,
    HandOverWorkspaceHandler,
    KeepTeamWithMembers,
    LeaveWorkspaceHandler,
    ListMembersHandler,
    RemoveMemberHandler,
    RemoveMemberPolicy,
    UpdateMemberHandler,
    UpdateMemberPolicy,
  ],
  exports: [Members],
})
export class MembersModule {}

@Module({
  controllers: [
    ListMembersAction,
    UpdateMemberAction,
    RemoveMemberAction,
    LeaveWorkspaceAction,
    HandOverWorkspaceAction,
  ],
})
export class MembersRoutes {}
