import { EntityManager } from '@mikro-orm/postgresql';
import { Authorize, type Handler, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../../platform/input/paging.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { BillingPolicy } from '../billing-policy.js';
import { Boost } from './boost.entity.js';
import { BoostView, toBoostView } from './boost.view.js';

export class ListBoosts extends PageQuery<BoostView> {}

@QueryHandler(ListBoosts)
@Authorize(BillingPolicy)
export class ListBoostsHandler implements Handler<ListBoosts> {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  handle(query: ListBoosts): Promise<Page<BoostView>> {
    const now = this.clock.now();
    return findPage(this.em, Boost, query, {
      sort: '-createdAt',
      view: (boost) => toBoostView(boost, now),
    });
  }
}

@Api()
@Prefix('v1/boosts')
@Name('entitlements.boosts')
@Operation('List the boosts of the workspace, newest first.', { page: BoostView })
export class ListBoostsAction extends Endpoint('GET', '', ListBoosts) {}
