import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import {
  Authorize,
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  type Policy,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../platform/input/conflicts.js';
import { IsAddress, IsId, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock, DAY } from '../../platform/running/clock.js';
import { isUser } from '../../platform/security/callers.js';
import { Membership } from '../members/membership.entity.js';
import { chosenTeam } from '../teams/chosen-team.js';
import { holdsAll } from '../teams/permissions.js';
import { Invitation, overdue } from './invitation.entity.js';
import { invitationView, InvitationView } from './invitation.view.js';
import { SendInvitation } from './send-invitation.js';

const LIFETIME = 7 * DAY;

export class InviteMember extends Command<InvitationView> {
  @IsAddress() email!: string;
  /** Left out, it is the default team. */
  @Omittable() @IsId() teamId?: string;
}

/** Nobody invites into a team that may do more than they may. */
@Injectable()
class InviteMemberPolicy implements Policy<InviteMember> {
  constructor(private readonly em: EntityManager) {}

  async allows({ teamId }: InviteMember, { principal }: MediatorContext): Promise<boolean> {
    return holdsAll(principal?.permissions, (await chosenTeam(this.em, teamId)).permissions);
  }
}

@CommandHandler(InviteMember)
@RequirePermission('workspace.manage_members')
@Authorize(InviteMemberPolicy)
export class InviteMemberHandler implements Handler<InviteMember> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly clock: Clock,
  ) {}

  async handle(command: InviteMember): Promise<InvitationView> {
    const email = command.email.toLowerCase();
    if ((await this.em.count(Membership, { user: { email } })) > 0) {
      throw new ConflictError('ALREADY_MEMBER', 'email belongs to a member already', 'email');
    }
    const now = this.clock.now();
    // An invitation that has run out must not stand in the way of a new one.
    await this.em.nativeUpdate(Invitation, { email, ...overdue(now) }, { status: 'expired' });
    const { principal } = this.context;
    const invitation = this.em.create(Invitation, {
      email,
      teamId: (await chosenTeam(this.em, command.teamId)).id,
      inviterId: isUser(principal) ? principal.id : null,
      tokenHash: null,
      status: 'pending',
      expiresAt: new Date(now.getTime() + LIFETIME),
      createdAt: now,
    });
    await this.mediator.enqueue(new SendInvitation(invitation.id));
    return invitationView(invitation, now);
  }
}

@Api()
@Prefix('v1/invitations')
@Name('invitations.create')
@Operation('Invite somebody by mail.', { returns: InvitationView, status: 201 })
export class InviteMemberAction extends Endpoint('POST', '', InviteMember) {}
