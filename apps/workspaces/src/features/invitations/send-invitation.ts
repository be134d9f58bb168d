import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  MessageName,
  RequirePermission,
} from 'nestjs-mediator';
import { WithoutTransaction } from 'nestjs-mediator/mikro-orm';
import { Job } from 'nestjs-mediator/pg-boss';
import { IsId } from '../../platform/input/rules.js';
import { Mailer } from '../../platform/mail/mailer.js';
import { Clock } from '../../platform/running/clock.js';
import { hashOf, newSecret } from '../../platform/security/secrets.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { Invitation, statusOf } from './invitation.entity.js';

/** A queued command. It holds only an id, so the queue's tables never hold a token. */
@MessageName('invitations.send')
export class SendInvitation extends Command<void> {
  @IsId() readonly id: string;

  constructor(id: string) {
    super();
    this.id = id;
  }
}

/** It has no transaction: the token has to work by the time that the mail arrives. */
@CommandHandler(SendInvitation)
@RequirePermission('workspace.manage_members')
@Job({ queue: 'mail', attempts: 10 })
@WithoutTransaction()
export class SendInvitationHandler implements Handler<SendInvitation> {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
    private readonly mailer: Mailer,
    private readonly clock: Clock,
  ) {}

  async handle({ id }: SendInvitation): Promise<void> {
    const invitation = await this.em.findOne(Invitation, id);
    if (!invitation || statusOf(invitation, this.clock.now()) !== 'pending') return;
    const token = newSecret();
    invitation.tokenHash = hashOf(token);
    await this.em.flush();

    const { name } = await this.workspace.load();
    await this.mailer.send({
      to: invitation.email,
      subject: `Join ${name}`,
      text: [
        `You are invited to the workspace ${name}.`,
        'To accept, send this token to POST /api/v1/invitations/accept:',
        '',
        token,
        '',
        `It works once, until ${invitation.expiresAt.toUTCString()}.`,
        '',
      ].join('\n'),
    });
  }
}
