import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Cached } from 'nestjs-mediator/cache';
import { findPage, type Page, PageQuery } from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { MINUTE } from '../../platform/running/clock.js';
import { Team } from './team.entity.js';
import { teamView, TeamView } from './team.view.js';

export class ListTeams extends PageQuery<TeamView> {}

/** The reply is the same for every member, so they share one cached copy. */
@QueryHandler(ListTeams)
@RequirePermission('workspace.read')
@Cached({ ttl: 5 * MINUTE, tags: ['teams'], shared: true })
export class ListTeamsHandler implements Handler<ListTeams> {
  constructor(private readonly em: EntityManager) {}

  handle(query: ListTeams): Promise<Page<TeamView>> {
    return findPage(this.em, Team, query, { sort: 'name', view: teamView });
  }
}

@Api()
@Prefix('v1/teams')
@Name('teams.list')
@Operation('List teams.', { page: TeamView })
export class ListTeamsAction extends Endpoint('GET', '', ListTeams) {}
