import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../../platform/openapi/operation.js';
import { IsCode } from '../catalog/catalog.js';
import { EntitlementView, toEntitlementView } from './entitlement.view.js';
import { Ledger } from './ledger.js';
import { IsQuantity } from './quantity.js';
import { Standings } from './standings.js';

export class CheckEntitlement extends Query<EntitlementView> {
  @IsCode()
  feature!: string;

  @IsQuantity()
  quantity: number = 1;
}

@QueryHandler(CheckEntitlement)
@RequirePermission('workspace.read')
export class CheckEntitlementHandler implements Handler<CheckEntitlement> {
  constructor(
    private readonly standings: Standings,
    private readonly ledger: Ledger,
  ) {}

  async handle({ feature, quantity }: CheckEntitlement): Promise<EntitlementView> {
    const standing = await this.standings.of(feature);
    const [used = 0] = await this.ledger.used([standing]);
    return toEntitlementView(standing, used, quantity);
  }
}

@Api()
@Prefix('v1/entitlements')
@Name('entitlements.check')
@Operation('Check whether a quantity of a feature can be used.', { returns: EntitlementView })
export class CheckEntitlementAction extends Endpoint('GET', ':feature', CheckEntitlement) {}
