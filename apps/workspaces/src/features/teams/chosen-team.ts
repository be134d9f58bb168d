import { EntityManager } from '@mikro-orm/postgresql';
import { invalid } from '../../platform/input/rules.js';
import { Team } from './team.entity.js';

/** The team that a request's `teamId` names, or the default team where it names none. */
export function chosenTeam(em: EntityManager, teamId: string | undefined): Promise<Team> {
  return em.findOneOrFail(Team, teamId === undefined ? { isDefault: true } : { id: teamId }, {
    failHandler: () => invalid('teamId', 'must be a team of this workspace'),
  });
}
