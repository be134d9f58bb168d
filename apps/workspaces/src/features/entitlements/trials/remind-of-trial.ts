import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { Job } from 'nestjs-mediator/pg-boss';
import { Mailer } from '../../../platform/mail/mailer.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { Members } from '../../members/members.js';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import { CURRENT, HeldPackage } from '../packages/held-package.entity.js';

@MessageName('entitlements.remind-of-trial')
export class RemindOfTrial extends Command<void> {
  constructor(readonly id: string) {
    super();
  }
}

@CommandHandler(RemindOfTrial)
@Job({ queue: 'mail', attempts: 10 })
@OperatorOnly()
export class RemindOfTrialHandler implements Handler<RemindOfTrial> {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
    private readonly members: Members,
    private readonly mailer: Mailer,
  ) {}

  async handle({ id }: RemindOfTrial): Promise<void> {
    const trial = await this.em.findOne(
      HeldPackage,
      { id, status: CURRENT },
      { populate: ['package'] },
    );
    if (!trial?.trialEndsAt) return;
    const { name } = await this.workspace.load();
    await this.mailer.send({
      to: await this.members.ownerAddresses(),
      subject: `Your trial of ${trial.package.name} ends soon`,
      text: `The trial of ${name} ends on ${trial.trialEndsAt.toUTCString()}.\nTake a package before then to keep its features.\n`,
    });
  }
}
