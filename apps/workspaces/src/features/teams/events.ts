import { MessageName } from 'nestjs-mediator';

/** Published before a team is deleted. A subscriber that throws keeps the team. */
@MessageName('teams.deleting')
export class DeletingTeam {
  constructor(readonly teamId: string) {}
}
