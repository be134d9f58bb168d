import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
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
import { IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { holdsAll, IsPermissionList, type Permission } from './permissions.js';
import { Team } from './team.entity.js';
import { teamView, TeamView } from './team.view.js';

@Pipeline(TidyName)
export class CreateTeam extends Command<TeamView> {
  @IsName() name!: string;
  @IsPermissionList() permissions!: Permission[];
}

/** Nobody grants what they lack. */
@Injectable()
class CreateTeamPolicy implements Policy<CreateTeam> {
  allows({ permissions }: CreateTeam, { principal }: MediatorContext): boolean {
    return holdsAll(principal?.permissions, permissions);
  }
}

@CommandHandler(CreateTeam)
@RequirePermission('workspace.manage_members')
@Authorize(CreateTeamPolicy)
@InvalidatesCache('teams')
export class CreateTeamHandler implements Handler<CreateTeam> {
  constructor(private readonly em: EntityManager) {}

  handle({ name, permissions }: CreateTeam): TeamView {
    return teamView(this.em.create(Team, { name, permissions, system: null, isDefault: false }));
  }
}

@Api()
@Prefix('v1/teams')
@Name('teams.create')
@Operation('Create a team.', { returns: TeamView, status: 201 })
export class CreateTeamAction extends Endpoint('POST', '', CreateTeam) {}
