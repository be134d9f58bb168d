import { EntityManager } from '@mikro-orm/postgresql';
import { IsIn } from 'class-validator';
import { Command, CommandHandler, type Handler, Mediator } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Idempotent } from 'nestjs-mediator/mikro-orm';
import { IsInstant } from '../../../platform/input/instant.js';
import { invalid, Omittable } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { OperatorOnly } from '../../../platform/security/callers.js';
import { IsCode } from '../catalog/catalog.js';
import { Feature } from '../catalog/feature.entity.js';
import { BoostActivated } from '../events.js';
import { HeldPackages } from '../packages/held-packages.js';
import { billingAnchorOf, BOOST_KINDS, type BoostKind } from '../rules/allowance.js';
import { cycleAt } from '../rules/periods.js';
import { IsQuantity } from '../usage/quantity.js';
import { Boost } from './boost.entity.js';
import { BoostView, detailsOf, toBoostView } from './boost.view.js';

const DURATIONS = ['cycle', 'until', 'permanent'] as const;

export class GrantBoost extends Command<BoostView> {
  @IsCode()
  feature!: string;

  @IsIn(BOOST_KINDS)
  kind!: BoostKind;

  @Omittable()
  @IsQuantity()
  amount?: number;

  @IsIn(DURATIONS)
  duration!: (typeof DURATIONS)[number];

  @Omittable()
  @IsInstant()
  expiresAt?: Date;
}

@CommandHandler(GrantBoost)
@OperatorOnly()
@Idempotent()
export class GrantBoostHandler implements Handler<GrantBoost> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly packages: HeldPackages,
    private readonly clock: Clock,
  ) {}

  async handle(command: GrantBoost): Promise<BoostView> {
    const { kind, amount = null } = command;
    const now = this.clock.now();

    const feature = await this.em.findOne(Feature, command.feature);
    if (!feature) throw invalid('feature', 'names no feature');
    if (feature.parent) throw invalid('feature', `draws on ${feature.parent.code}: boost that`);
    const kinds = feature.type === 'limit' ? ['add', 'unlimited'] : ['enable'];
    if (!kinds.includes(kind))
      throw invalid('kind', `must be ${kinds.join(' or ')} for this feature`);
    if ((kind === 'add') !== (amount !== null)) {
      throw invalid('amount', 'must be given with the kind add, and with no other');
    }

    const boost = this.em.create(Boost, {
      feature: feature.code,
      kind,
      amount,
      expiresAt: await this.endOf(command, now),
      ended: false,
      createdAt: now,
    });
    await this.mediator.publish(new BoostActivated(detailsOf(boost), now));
    return toBoostView(boost, now);
  }

  private async endOf({ duration, expiresAt }: GrantBoost, now: Date): Promise<Date | null> {
    if (duration === 'until') {
      if (expiresAt && expiresAt > now) return expiresAt;
      throw invalid('expiresAt', 'must be in the future');
    }
    if (expiresAt) throw invalid('expiresAt', 'goes only with the duration until');
    if (duration === 'permanent') return null;
    return cycleAt(billingAnchorOf(await this.packages.lockCurrent(null)), now).end;
  }
}

@Api()
@Prefix('v1/operator/boosts')
@Name('operator.boosts.grant')
@Operation('Add to a limit, enable a feature or lift its limit.', {
  returns: BoostView,
  status: 201,
})
export class GrantBoostAction extends Endpoint('POST', '', GrantBoost) {}
