import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { ConflictError } from '../../platform/input/conflicts.js';
import { DeletingTeam } from '../teams/events.js';
import { Membership } from './membership.entity.js';

@Notification(DeletingTeam)
export class KeepTeamWithMembers {
  constructor(private readonly em: EntityManager) {}

  async handle({ teamId }: DeletingTeam): Promise<void> {
    if ((await this.em.count(Membership, { team: teamId })) === 0) return;
    throw new ConflictError('TEAM_HAS_MEMBERS', "Move the team's members to another team first.");
  }
}
