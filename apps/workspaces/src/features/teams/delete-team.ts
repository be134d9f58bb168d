import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { InvalidatesCache } from 'nestjs-mediator/cache';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { DeletingTeam } from './events.js';
import { OneAtATime } from './one-at-a-time.js';
import { Team } from './team.entity.js';

export class DeleteTeam extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(DeleteTeam)
@RequirePermission('workspace.manage_members')
@InvalidatesCache('teams')
@Pipeline(OneAtATime)
export class DeleteTeamHandler implements Handler<DeleteTeam> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
  ) {}

  async handle({ id }: DeleteTeam): Promise<void> {
    const team = await this.em.findOneOrFail(Team, id);
    if (team.system) throw new ConflictError('SYSTEM_TEAM', 'A system team cannot be deleted.');
    if (team.isDefault) {
      throw new ConflictError('DEFAULT_TEAM', 'Make another team the default first.');
    }
    await this.mediator.publish(new DeletingTeam(team.id));
    this.em.remove(team);
  }
}

@Api()
@Prefix('v1/teams')
@Name('teams.delete')
@Operation('Delete a custom team that has no members, and its invitations.')
export class DeleteTeamAction extends Endpoint('DELETE', ':id', DeleteTeam) {}
