import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  MediatorContext,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { invalid, IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf } from '../../platform/security/callers.js';
import { OneAtATime } from '../teams/one-at-a-time.js';
import { Team } from '../teams/team.entity.js';
import { KeepAnOwner } from './keep-an-owner.js';
import { Members } from './members.js';
import { Membership } from './membership.entity.js';

export class HandOverWorkspace extends Command<void> {
  @IsId() userId!: string;
}

@CommandHandler(HandOverWorkspace)
@RequirePermission('workspace.hand_over')
@Pipeline(OneAtATime, KeepAnOwner)
export class HandOverWorkspaceHandler implements Handler<HandOverWorkspace> {
  constructor(
    private readonly em: EntityManager,
    private readonly members: Members,
    private readonly context: MediatorContext,
  ) {}

  async handle({ userId }: HandOverWorkspace): Promise<void> {
    const giver = await this.members.get(userIdOf(this.context));
    const taker = await this.em.findOne(Membership, { user: userId });
    if (!taker || taker === giver) throw invalid('userId', 'must be another member');
    taker.team = await this.em.findOneOrFail(Team, { system: 'owners' });
    giver.team = await this.em.findOneOrFail(Team, { system: 'admins' });
    giver.permissions = null;
  }
}

@Api()
@Prefix('v1/workspace')
@Name('workspaces.hand-over')
@Operation('Make another member an owner, and become an admin.')
export class HandOverWorkspaceAction extends Endpoint('POST', 'hand-over', HandOverWorkspace) {}
