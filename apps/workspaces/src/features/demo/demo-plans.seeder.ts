import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Mediator, MediatorContext } from 'nestjs-mediator';
import { Seeder, type Seeds } from '../../platform/seeding/seeder.js';
import { HeldPackage } from '../entitlements/packages/held-package.entity.js';
import { ProvisionPackage } from '../entitlements/packages/provision-package.js';
import { DEMO_WORKSPACES } from './demo-workspaces.js';

@Injectable()
@Seeder({ name: 'demo-plans', after: ['packages', 'demo-workspaces'], demo: true })
export class DemoPlansSeeder implements Seeds {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  async run(): Promise<void> {
    await this.context.run({ tenant: { id: DEMO_WORKSPACES.acme } }, async () => {
      // With more than its starter package, acme was seeded before or changed by the operator.
      if ((await this.em.count(HeldPackage)) !== 1) return;
      await this.mediator.send(new ProvisionPackage('pro'));
    });
  }
}
