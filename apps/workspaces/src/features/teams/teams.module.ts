import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { AddSystemTeams } from './add-system-teams.js';
import { CreateTeamAction, CreateTeamHandler } from './create-team.js';
import { DeleteTeamAction, DeleteTeamHandler } from './delete-team.js';
import { ListTeamsAction, ListTeamsHandler } from './list-teams.js';
import { UpdateTeamAction, UpdateTeamHandler } from './update-team.js';

@Service({
  code: 'teams',
  name: 'Teams',
  version: '1.0.0',
  requires: { workspaces: '^1' },
  health: tableExists('team'),
})
@Module({
  providers: [
    AddSystemTeams,
    CreateTeamHandler,
    DeleteTeamHandler,
    ListTeamsHandler,
    UpdateTeamHandler,
  ],
})
export class TeamsModule {}

@Module({ controllers: [CreateTeamAction, ListTeamsAction, UpdateTeamAction, DeleteTeamAction] })
export class TeamsRoutes {}
