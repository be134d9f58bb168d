import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Idempotent } from 'nestjs-mediator/mikro-orm';
import { invalid } from '../../../platform/input/rules.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { IsCode } from '../catalog/catalog.js';
import { Feature } from '../catalog/feature.entity.js';
import { EntitlementView } from './entitlement.view.js';
import { IsQuantity } from './quantity.js';
import { Quotas } from './quotas.js';

export class RecordUsage extends Command<EntitlementView> {
  @IsCode()
  feature!: string;

  @IsQuantity()
  quantity: number = 1;
}

@CommandHandler(RecordUsage)
@RequirePermission('projects.write')
@Idempotent()
export class RecordUsageHandler implements Handler<RecordUsage> {
  constructor(
    private readonly em: EntityManager,
    private readonly quotas: Quotas,
  ) {}

  async handle({ feature, quantity }: RecordUsage): Promise<EntitlementView> {
    const { reset } = await this.em.findOneOrFail(Feature, feature);
    // Such a feature counts things that exist, and nothing could ever free what is recorded here.
    if (reset.kind === 'never') throw invalid('feature', 'must be one whose usage resets');
    return this.quotas.take(feature, quantity);
  }
}

@Api()
@Prefix('v1/entitlements')
@Name('entitlements.record')
@Operation('Use a quantity of a feature: all of it, or none with a 403.', {
  returns: EntitlementView,
  status: 201,
})
export class RecordUsageAction extends Endpoint('POST', ':feature/usage', RecordUsage) {}
