import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { Mailer } from '../../../platform/mail/mailer.js';
import { Members } from '../../members/members.js';
import { Namespace } from '../../namespaces/namespace.entity.js';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import { Feature } from '../catalog/feature.entity.js';
import { ThresholdReached } from '../events.js';

@Notification(ThresholdReached, { delivery: 'durable', name: 'entitlements.alert-owners' })
export class AlertOwners {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
    private readonly members: Members,
    private readonly mailer: Mailer,
  ) {}

  async handle({ details }: ThresholdReached): Promise<void> {
    const to = await this.members.ownerAddresses();
    // The workspace has been deleted since.
    if (to.length === 0) return;

    const { threshold, used, limit, namespaceId } = details;
    const feature = await this.em.findOneOrFail(Feature, details.feature);
    const workspace = await this.workspace.load();
    const namespace = namespaceId === null ? null : await this.em.findOne(Namespace, namespaceId);
    const holder = namespace ? `${workspace.name} / ${namespace.name}` : workspace.name;
    await this.mailer.send({
      to,
      subject: `${feature.name}: ${threshold}% of the limit is used`,
      text: `${holder} has used ${used} of ${limit} (${feature.code}).\n`,
    });
  }
}
