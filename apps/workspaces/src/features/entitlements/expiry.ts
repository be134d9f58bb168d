import { EntityManager, LockMode } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MediatorContext,
  MessageName,
} from 'nestjs-mediator';
import { TenantScope } from 'nestjs-mediator/mikro-orm';
import { Job, Schedule } from 'nestjs-mediator/pg-boss';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { Clock } from '../../platform/running/clock.js';
import { OperatorOnly } from '../../platform/security/callers.js';
import { Boost } from './boosts/boost.entity.js';
import { EndBoost } from './boosts/end-boost.js';
import { CURRENT, HeldPackage } from './packages/held-package.entity.js';
import { HeldPackages } from './packages/held-packages.js';

/** Checks go by the clock and do not wait for this. It only records and announces the ends. */
@MessageName('entitlements.find-expired')
export class FindExpired extends Command<void> {}

@MessageName('entitlements.record-expired')
export class RecordExpired extends Command<void> {}

/** Gives each workspace a job of its own, so that one failure holds up no other. */
@CommandHandler(FindExpired)
@Schedule('*/10 * * * *')
@WithoutTenant()
@OperatorOnly()
export class FindExpiredHandler implements Handler<FindExpired> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly scope: TenantScope,
    private readonly clock: Clock,
  ) {}

  async handle(): Promise<void> {
    const expiresAt = { $lte: this.clock.now() };
    const due = await this.scope.acrossTenants(
      async () => [
        ...(await this.em.find(HeldPackage, { status: CURRENT, expiresAt })),
        ...(await this.em.find(Boost, { ended: false, expiresAt })),
      ],
      { reason: 'finding expired packages and boosts' },
    );
    for (const id of new Set(due.map((row) => row.workspaceId))) {
      await this.context.run({ tenant: { id } }, () => this.mediator.enqueue(new RecordExpired()));
    }
  }
}

@CommandHandler(RecordExpired)
@Job({ uniqueKey: 'expired' })
@OperatorOnly()
export class RecordExpiredHandler implements Handler<RecordExpired> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly packages: HeldPackages,
    private readonly clock: Clock,
  ) {}

  async handle(): Promise<void> {
    const expiresAt = { $lte: this.clock.now() };
    const lockMode = LockMode.PESSIMISTIC_WRITE;

    const lapsed = await this.em.find(HeldPackage, { status: CURRENT, expiresAt }, { lockMode });
    for (const held of lapsed) await this.packages.change(held, 'expired', 'expired');

    const boosts = await this.em.find(Boost, { ended: false, expiresAt });
    for (const { id } of boosts) await this.mediator.send(new EndBoost(id));
  }
}
