import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Equals } from 'class-validator';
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
import { InvalidatesCache } from 'nestjs-mediator/cache';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsId, IsName, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { OneAtATime } from './one-at-a-time.js';
import { holdsAll, IsPermissionList, type Permission } from './permissions.js';
import { Team } from './team.entity.js';
import { teamView, TeamView } from './team.view.js';

@Pipeline(TidyName)
export class UpdateTeam extends Command<TeamView> {
  @IsId() id!: string;
  @Omittable() @IsName() name?: string;
  @Omittable() @IsPermissionList() permissions?: Permission[];
  @Omittable()
  @Equals(true, { message: 'isDefault must be true: make another team the default instead' })
  isDefault?: boolean;
}

/** The caller holds all that the team has, and all that it is to have. */
@Injectable()
class UpdateTeamPolicy implements Policy<UpdateTeam> {
  constructor(private readonly em: EntityManager) {}

  async allows({ id, permissions = [] }: UpdateTeam, context: MediatorContext): Promise<boolean> {
    const team = await this.em.findOneOrFail(Team, id);
    return holdsAll(context.principal?.permissions, [...team.permissions, ...permissions]);
  }
}

@CommandHandler(UpdateTeam)
@RequirePermission('workspace.manage_members')
@Authorize(UpdateTeamPolicy)
@InvalidatesCache('teams')
@Pipeline(OneAtATime)
export class UpdateTeamHandler implements Handler<UpdateTeam> {
  constructor(private readonly em: EntityManager) {}

  async handle({ id, name, permissions, isDefault }: UpdateTeam): Promise<TeamView> {
    const team = await this.em.findOneOrFail(Team, id);
    if (team.system && (name !== undefined || permissions !== undefined)) {
      throw new ConflictError('SYSTEM_TEAM', "A system team's name and permissions are fixed.");
    }
    if (isDefault && !team.isDefault) await this.makeDefault(team);
    return teamView(this.em.assign(team, { name, permissions }, { ignoreUndefined: true }));
  }

  private async makeDefault(team: Team): Promise<void> {
    if (team.system === 'owners') {
      throw new ConflictError('SYSTEM_TEAM', 'Owners cannot be the default team.');
    }
    (await this.em.findOneOrFail(Team, { isDefault: true })).isDefault = false;
    // A unique index allows one default at any moment.
    await this.em.flush();
    team.isDefault = true;
  }
}

@Api()
@Prefix('v1/teams')
@Name('teams.update')
@Operation('Change a team, or make it the default.', { returns: TeamView })
export class UpdateTeamAction extends Endpoint('PATCH', ':id', UpdateTeam) {}
