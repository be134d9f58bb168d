import { EntityManager } from '@mikro-orm/postgresql';
import { Authorize, type Handler, QueryHandler } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery } from '../../../platform/input/paging.js';
import { Operation } from '../../../platform/openapi/operation.js';
import { Clock } from '../../../platform/running/clock.js';
import { BillingPolicy } from '../billing-policy.js';
import { HeldPackage } from './held-package.entity.js';
import { HeldPackageView, toHeldPackageView } from './held-package.view.js';

export class ListPackages extends PageQuery<HeldPackageView> {}

@QueryHandler(ListPackages)
@Authorize(BillingPolicy)
export class ListPackagesHandler implements Handler<ListPackages> {
  constructor(
    private readonly em: EntityManager,
    private readonly clock: Clock,
  ) {}

  handle(query: ListPackages): Promise<Page<HeldPackageView>> {
    const now = this.clock.now();
    return findPage(this.em, HeldPackage, query, {
      sort: '-createdAt',
      view: (held) => toHeldPackageView(held, now),
    });
  }
}

@Api()
@Prefix('v1/packages')
@Name('entitlements.packages')
@Operation('List the packages of the workspace and its namespaces, newest first.', {
  page: HeldPackageView,
})
export class ListPackagesAction extends Endpoint('GET', '', ListPackages) {}
