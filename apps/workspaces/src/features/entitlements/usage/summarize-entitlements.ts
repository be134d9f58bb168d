import { ApiProperty } from '@nestjs/swagger';
import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../../platform/openapi/operation.js';
import { EntitlementView, toEntitlementView } from './entitlement.view.js';
import { Ledger } from './ledger.js';
import { Standings } from './standings.js';

class CategoryView {
  @ApiProperty()
  category!: string;

  @ApiProperty({ type: [EntitlementView] })
  features!: EntitlementView[];
}

class EntitlementSummary {
  @ApiProperty({ type: [CategoryView] })
  categories!: CategoryView[];
}

export class SummarizeEntitlements extends Query<EntitlementSummary> {}

@QueryHandler(SummarizeEntitlements)
@RequirePermission('workspace.read')
export class SummarizeEntitlementsHandler implements Handler<SummarizeEntitlements> {
  constructor(
    private readonly standings: Standings,
    private readonly ledger: Ledger,
  ) {}

  async handle(): Promise<EntitlementSummary> {
    const standings = await this.standings.all();
    const used = await this.ledger.used(standings);

    const categories = new Map<string, EntitlementView[]>();
    for (const [index, standing] of standings.entries()) {
      const { category } = standing.feature;
      const view = toEntitlementView(standing, used[index] ?? 0, 1);
      categories.set(category, [...(categories.get(category) ?? []), view]);
    }
    return { categories: [...categories].map(([category, features]) => ({ category, features })) };
  }
}

@Api()
@Prefix('v1/entitlements')
@Name('entitlements.summary')
@Operation('Check every feature, by category.', { returns: EntitlementSummary })
export class SummarizeEntitlementsAction extends Endpoint('GET', '', SummarizeEntitlements) {}
