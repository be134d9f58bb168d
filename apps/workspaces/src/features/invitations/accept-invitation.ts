import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import {
  AllowAnonymous,
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  SYSTEM_PRINCIPAL,
} from 'nestjs-mediator';
import { Api, Endpoint, Middleware, Name, Prefix } from 'nestjs-mediator/actions';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { ConflictError } from '../../platform/input/conflicts.js';
import { invalid, IsName, IsText, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock } from '../../platform/running/clock.js';
import { isUser } from '../../platform/security/callers.js';
import { NoStore } from '../../platform/security/no-store.js';
import { Public } from '../../platform/security/public.js';
import { hashOf } from '../../platform/security/secrets.js';
import { MemberJoined } from '../members/events.js';
import { Members } from '../members/members.js';
import { Membership, permissionsOf } from '../members/membership.entity.js';
import { chosenTeam } from '../teams/chosen-team.js';
import { holdsAll } from '../teams/permissions.js';
import type { Team } from '../teams/team.entity.js';
import { RegisterUser } from '../users/register-user.js';
import { User } from '../users/user.entity.js';
import { Invitation, statusOf } from './invitation.entity.js';

export class AcceptanceView {
  @ApiProperty({ format: 'uuid' }) workspaceId!: string;
  @ApiProperty({ format: 'uuid' }) userId!: string;
  @ApiProperty({ required: false, description: 'The first token of a new user.' }) token?: string;
}

export class AcceptInvitation extends Command<AcceptanceView> {
  @IsText(200) token!: string;
  /** Needed where the address has no user yet. */
  @Omittable() @IsName() name?: string;
}

/** The mailed token proves the address, and is the only way to learn the workspace. */
@CommandHandler(AcceptInvitation)
@AllowAnonymous()
@WithoutTenant()
export class AcceptInvitationHandler implements Handler<AcceptInvitation> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly scope: TenantScope,
    private readonly members: Members,
    private readonly clock: Clock,
  ) {}

  async handle({ token, name }: AcceptInvitation): Promise<AcceptanceView> {
    const invitation = await this.claim(token);
    const { workspaceId } = invitation;
    const user = await this.findOrRegister(invitation.email, name);

    await this.context.run(
      { tenant: { id: workspaceId }, principal: { id: user.id } },
      async () => {
        const team = await chosenTeam(this.em, invitation.teamId);
        await this.checkInviter(invitation, team);
        (await this.em.findOneOrFail(Invitation, invitation.id)).status = 'accepted';
        await this.members.add(user.id, team);
        await this.mediator.publish(new MemberJoined(user.id));
      },
    );
    return { workspaceId, userId: user.id, token: user.token };
  }

  /** The lock makes the second of two concurrent calls wait, and then find the token used. */
  private async claim(token: string): Promise<Invitation> {
    const where = { tokenHash: hashOf(token) };
    const invitation = await this.scope.acrossTenants(
      () => this.em.findOne(Invitation, where, { lockMode: LockMode.PESSIMISTIC_WRITE }),
      { reason: 'finding an invitation by its token' },
    );
    if (!invitation) throw invalid('token', 'matches no invitation');
    const status = statusOf(invitation, this.clock.now());
    if (status === 'pending') return invitation;
    throw status === 'accepted'
      ? new ConflictError('INVITATION_USED', 'The invitation has been accepted already.')
      : new ConflictError('INVITATION_EXPIRED', 'The invitation has expired. Ask for a new one.');
  }

  /** Otherwise whoever is removed or demoted could come back by an invitation of their own. */
  private async checkInviter({ inviterId }: Invitation, team: Team): Promise<void> {
    if (inviterId === null) return;
    const inviter = await this.em.findOne(Membership, { user: inviterId }, { populate: ['team'] });
    const wanted = ['workspace.manage_members', ...team.permissions];
    if (inviter && holdsAll(permissionsOf(inviter), wanted)) return;
    throw new ConflictError(
      'INVITATION_VOID',
      'Whoever invited you can no longer grant this access. Ask for a new invitation.',
    );
  }

  /** An existing user gets no token here: an invitation is not a way to sign in. */
  private async findOrRegister(
    email: string,
    name: string | undefined,
  ): Promise<{ id: string; token?: string }> {
    const user = await this.em.findOne(User, { email });
    const caller = this.context.principal;
    if (isUser(caller) && caller.id !== user?.id) throw invalid('token', 'is for another address');
    if (user) return { id: user.id };
    if (name === undefined) throw invalid('name', 'is needed, as this address has no user yet');
    return this.context.run({ principal: SYSTEM_PRINCIPAL }, () =>
      this.mediator.send(new RegisterUser(email, name)),
    );
  }
}

@Api()
@Prefix('v1/invitations')
@Name('invitations.accept')
@Public()
@WithoutTenant()
@Middleware(NoStore)
@Operation('Join a workspace as the invited address. It needs no bearer token.', {
  returns: AcceptanceView,
})
export class AcceptInvitationAction extends Endpoint('POST', 'accept', AcceptInvitation) {}
