import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Clock } from '../../platform/running/clock.js';
import { Team } from '../teams/team.entity.js';
import { Membership } from './membership.entity.js';

/** The members of the current workspace. */
@Injectable()
export class Members {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  /** Rejects with a 404 for a user who is not a member. */
  get(userId: string): Promise<Membership> {
    return this.em.findOneOrFail(Membership, { user: userId }, { populate: ['team', 'user'] });
  }

  async ownerAddresses(): Promise<string[]> {
    const where = { team: { system: 'owners' as const } };
    const owners = await this.em.find(Membership, where, { populate: ['user'] });
    return owners.map(({ user }) => user.email);
  }

  async add(userId: string, team: Team): Promise<void> {
    const createdAt = this.clock.now();
    this.em.create(Membership, { user: userId, team, permissions: null, createdAt });
    await this.em.flush();
  }
}
