import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { IsOptional } from 'class-validator';
import {
  Authorize,
  Command,
  CommandHandler,
  type Handler,
  MediatorContext,
  Pipeline,
  type Policy,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { chosenTeam } from '../teams/chosen-team.js';
import { OneAtATime } from '../teams/one-at-a-time.js';
import { holdsAll, IsPermissionList, type Permission } from '../teams/permissions.js';
import { KeepAnOwner } from './keep-an-owner.js';
import { memberView, MemberView } from './member.view.js';
import { Members } from './members.js';
import { Membership, permissionsOf } from './membership.entity.js';

export class UpdateMember extends Command<MemberView> {
  @IsId() userId!: string;
  @Omittable() @IsId() teamId?: string;
  /** These replace the team's. `null` goes back to the team's. */
  @IsOptional() @IsPermissionList() permissions?: Permission[] | null;
}

async function changesTo(
  member: Membership,
  { teamId, permissions = member.permissions as Permission[] | null }: UpdateMember,
  em: EntityManager,
): Promise<Pick<Membership, 'team' | 'permissions'>> {
  return { team: await chosenTeam(em, teamId ?? member.team.id), permissions };
}

/** The caller holds all that the member has, and all that the member is to have. */
@Injectable()
export class UpdateMemberPolicy implements Policy<UpdateMember> {
  constructor(
    private readonly em: EntityManager,
    private readonly members: Members,
  ) {}

  async allows(command: UpdateMember, { principal }: MediatorContext): Promise<boolean> {
    const member = await this.members.get(command.userId);
    const changed = await changesTo(member, command, this.em);
    // Custom permissions only hide a new team's: a concurrent request could take them away.
    const hidden = command.teamId === undefined ? [] : changed.team.permissions;
    const wanted = [...permissionsOf(member), ...permissionsOf(changed), ...hidden];
    return holdsAll(principal?.permissions, wanted);
  }
}

@CommandHandler(UpdateMember)
@RequirePermission('workspace.manage_members')
@Authorize(UpdateMemberPolicy)
@Pipeline(OneAtATime, KeepAnOwner)
export class UpdateMemberHandler implements Handler<UpdateMember> {
  constructor(
    private readonly em: EntityManager,
    private readonly members: Members,
  ) {}

  async handle(command: UpdateMember): Promise<MemberView> {
    const member = await this.members.get(command.userId);
    return memberView(Object.assign(member, await changesTo(member, command, this.em)));
  }
}

@Api()
@Prefix('v1/members')
@Name('members.update')
@Operation("Change a member's team or custom permissions.", { returns: MemberView })
export class UpdateMemberAction extends Endpoint('PATCH', ':userId', UpdateMember) {}
