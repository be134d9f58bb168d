import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { Job } from 'nestjs-mediator/pg-boss';
import { Mailer } from '../../platform/mail/mailer.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { MemberJoined } from './events.js';
import { Members } from './members.js';
import { Membership } from './membership.entity.js';

/** Its job is written in the transaction that adds the member: neither can exist alone. */
@Notification(MemberJoined, { delivery: 'durable', name: 'members.announce' })
@Job({ queue: 'mail', attempts: 10 })
export class AnnounceMember {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
    private readonly members: Members,
    private readonly mailer: Mailer,
  ) {}

  async handle({ userId }: MemberJoined): Promise<void> {
    const member = await this.em.findOne(
      Membership,
      { user: userId },
      { populate: ['team', 'user'] },
    );
    if (!member) return;
    const { name } = await this.workspace.load();
    await this.mailer.send({
      to: await this.members.ownerAddresses(),
      subject: `${member.user.name} joined ${name}`,
      text: `${member.user.name} (${member.user.email}) is now in the team ${member.team.name}.\n`,
    });
  }
}
