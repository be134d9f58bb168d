import { EntityManager } from '@mikro-orm/postgresql';
import { Notification } from 'nestjs-mediator';
import { Clock } from '../../../platform/running/clock.js';
import { WorkspaceCreated } from '../../workspaces/events.js';
import { STARTER_PACKAGE } from '../catalog/catalog.js';
import { HeldPackage } from './held-package.entity.js';

/** Inline, so that no workspace is ever without a plan. */
@Notification(WorkspaceCreated)
export class GiveStarterPackage {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  async handle(): Promise<void> {
    const now = this.clock.now();
    this.em.create(HeldPackage, {
      namespaceId: null,
      package: STARTER_PACKAGE,
      base: true,
      status: 'active',
      billingAnchor: now,
      expiresAt: null,
      createdAt: now,
    });
    await this.em.flush();
  }
}
