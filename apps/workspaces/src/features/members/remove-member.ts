import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import {
  Authorize,
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  Pipeline,
  type Policy,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { OneAtATime } from '../teams/one-at-a-time.js';
import { holdsAll } from '../teams/permissions.js';
import { MemberLeft } from './events.js';
import { KeepAnOwner } from './keep-an-owner.js';
import { Members } from './members.js';
import { permissionsOf } from './membership.entity.js';

export class RemoveMember extends Command<void> {
  @IsId() readonly userId: string;

  constructor(userId: string) {
    super();
    this.userId = userId;
  }
}

/** Anybody may leave. To remove somebody else, the caller manages members and holds all that they do. */
@Injectable()
export class RemoveMemberPolicy implements Policy<RemoveMember> {
  constructor(private readonly members: Members) {}

  async allows({ userId }: RemoveMember, { principal }: MediatorContext): Promise<boolean> {
    if (userId.toLowerCase() === principal?.id) return true;
    return (
      holdsAll(principal?.permissions, ['workspace.manage_members']) &&
      holdsAll(principal?.permissions, permissionsOf(await this.members.get(userId)))
    );
  }
}

@CommandHandler(RemoveMember)
@Authorize(RemoveMemberPolicy)
@Pipeline(OneAtATime, KeepAnOwner)
export class RemoveMemberHandler implements Handler<RemoveMember> {
  constructor(
    private readonly em: EntityManager,
    private readonly members: Members,
    private readonly mediator: Mediator,
  ) {}

  async handle({ userId }: RemoveMember): Promise<void> {
    const member = await this.members.get(userId);
    await this.em.remove(member).flush();
    await this.mediator.publish(new MemberLeft(member.user.id));
  }
}

@Api()
@Prefix('v1/members')
@Name('members.remove')
@Operation('Remove a member.')
export class RemoveMemberAction extends Endpoint('DELETE', ':userId', RemoveMember) {}
