import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { Team } from '../teams/team.entity.js';
import { WorkspaceCreated } from '../workspaces/events.js';
import { Members } from './members.js';

/** Its lower priority puts it after `AddSystemTeams`. */
@Notification(WorkspaceCreated, { priority: 50 })
export class AddFounder {
  constructor(
    private readonly em: EntityManager,
    private readonly members: Members,
  ) {}

  async handle({ founderId }: WorkspaceCreated): Promise<void> {
    await this.members.add(founderId, await this.em.findOneOrFail(Team, { system: 'owners' }));
  }
}
