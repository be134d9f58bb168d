import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { WorkspaceCreated } from '../workspaces/events.js';
import { PERMISSIONS } from './permissions.js';
import { type SystemTeam, Team } from './team.entity.js';

/** Runs before `AddFounder`, which needs the Owners team. */
@Notification(WorkspaceCreated, { priority: 100 })
export class AddSystemTeams {
  constructor(private readonly em: EntityManager) {}

  async handle(): Promise<void> {
    this.add('Owners', 'owners', ['*']);
    this.add('Admins', 'admins', [...PERMISSIONS]);
    this.add('Members', 'members', ['workspace.read', 'projects.read', 'projects.write']);
    await this.em.flush();
  }

  private add(name: string, system: SystemTeam, permissions: string[]): void {
    this.em.create(Team, { name, system, permissions, isDefault: system === 'members' });
  }
}
