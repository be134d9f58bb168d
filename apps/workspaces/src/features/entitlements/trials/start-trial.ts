import { EntityManager } from '@mikro-orm/postgresql';
import { IsInt, Max, Min } from 'class-validator';
import { Command, CommandHandler, type Handler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Idempotent } from 'nestjs-mediator/mikro-orm';
import { ConflictError } from '../../../platform/input/conflicts.js';
import { invalid, Omittable } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock, DAY } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { IsCode } from '../catalog/catalog.js';
import { Package } from '../catalog/package.entity.js';
import { HeldPackage } from '../packages/held-package.entity.js';
import { HeldPackageView } from '../packages/held-package.view.js';
import { HeldPackages } from '../packages/held-packages.js';
import { billingAnchorOf, lastsAt, statusAt } from '../rules/allowance.js';
import { TrialStarted } from './events.js';
import { Trials } from './trials.js';

export class StartTrial extends Command<HeldPackageView> {
  @IsCode()
  packageCode!: string;

  /** 30 by default. */
  @Omittable()
  @IsInt()
  @Min(1)
  @Max(365)
  days?: number;
}

@CommandHandler(StartTrial)
@OperatorOnly()
@Idempotent()
export class StartTrialHandler implements Handler<StartTrial> {
  constructor(
    private readonly em: EntityManager,
    private readonly packages: HeldPackages,
    private readonly trials: Trials,
    private readonly clock: Clock,
  ) {}

  async handle({ packageCode, days = 30 }: StartTrial): Promise<HeldPackageView> {
    const now = this.clock.now();
    const offer = await this.em.findOne(Package, packageCode);
    if (!offer?.base) throw invalid('packageCode', 'names no base package');

    const current = await this.packages.lockCurrent(null);
    const base = current.find((held) => held.base);
    if (base?.trialEndsAt)
      throw new ConflictError('ON_TRIAL', 'The workspace is on a trial already.');
    if (base && statusAt(base, now) === 'suspended') {
      throw new ConflictError('WRONG_PACKAGE_STATUS', 'The base package is suspended.');
    }
    const formerId = base && lastsAt(base, now) ? base.id : null;
    if (base) await this.packages.replace(base);

    const trialEndsAt = new Date(now.getTime() + days * DAY);
    const trial = this.em.create(HeldPackage, {
      namespaceId: null,
      package: offer,
      base: true,
      status: 'active',
      billingAnchor: current.length > 0 ? billingAnchorOf(current) : now,
      expiresAt: null,
      trialEndsAt,
      createdAt: now,
    });
    const view = await this.packages.change(trial, 'provisioned', 'active');
    await this.trials.publish(new TrialStarted(trial.id, formerId, trialEndsAt));
    return view;
  }
}

@Api()
@Prefix('v1/operator/trials')
@Name('operator.trials.start')
@Operation('Put the workspace on a base package for some days.', {
  returns: HeldPackageView,
  status: 201,
})
export class StartTrialAction extends Endpoint('POST', '', StartTrial) {}
