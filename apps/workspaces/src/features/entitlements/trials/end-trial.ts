import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, MessageName } from 'nestjs-mediator';
import { Job } from 'nestjs-mediator/pg-boss';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { CURRENT, HeldPackage } from '../packages/held-package.entity.js';
import { HeldPackages } from '../packages/held-packages.js';
import { lastsAt } from '../rules/allowance.js';

@MessageName('entitlements.end-trial')
export class EndTrial extends Command<void> {
  constructor(
    readonly id: string,
    readonly formerId: string | null,
  ) {
    super();
  }
}

@CommandHandler(EndTrial)
@Job({ attempts: 20 })
@OperatorOnly()
export class EndTrialHandler implements Handler<EndTrial> {
  constructor(
    private readonly em: EntityManager,
    private readonly packages: HeldPackages,
    private readonly clock: Clock,
  ) {}

  async handle({ id, formerId }: EndTrial): Promise<void> {
    await this.packages.lockCurrent(null);
    // A query of its own, which sees a package that was provisioned while the lock was awaited.
    const base = await this.em.findOne(HeldPackage, {
      namespaceId: null,
      base: true,
      status: CURRENT,
    });
    if (base && base.id !== id) return;
    const status = base?.status ?? 'active';
    if (base) await this.packages.change(base, 'expired', 'expired');

    const now = this.clock.now();
    const former = formerId === null ? null : await this.em.findOne(HeldPackage, formerId);
    // The workspace may have been deleted, or the former package's own time may be up.
    if (!former || !lastsAt(former, now)) return;
    const restored = this.em.create(HeldPackage, {
      namespaceId: null,
      package: former.package,
      base: true,
      status,
      billingAnchor: former.billingAnchor,
      expiresAt: former.expiresAt,
      createdAt: now,
    });
    await this.packages.change(restored, 'provisioned', status);
  }
}
