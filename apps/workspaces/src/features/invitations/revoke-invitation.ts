import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Invitation } from './invitation.entity.js';

export class RevokeInvitation extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(RevokeInvitation)
@RequirePermission('workspace.manage_members')
export class RevokeInvitationHandler implements Handler<RevokeInvitation> {
  constructor(private readonly em: EntityManager) {}

  async handle({ id }: RevokeInvitation): Promise<void> {
    const invitation = await this.em.findOneOrFail(Invitation, id, {
      lockMode: LockMode.PESSIMISTIC_WRITE,
    });
    if (invitation.status === 'accepted') {
      throw new ConflictError('INVITATION_USED', 'It was accepted. Remove the member instead.');
    }
    this.em.remove(invitation);
  }
}

@Api()
@Prefix('v1/invitations')
@Name('invitations.revoke')
@Operation('Revoke an invitation.')
export class RevokeInvitationAction extends Endpoint('DELETE', ':id', RevokeInvitation) {}
