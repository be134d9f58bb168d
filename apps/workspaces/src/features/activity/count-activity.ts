import { EntityManager } from '@mikro-orm/postgresql';
import { ApiProperty } from '@nestjs/swagger';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../platform/openapi/operation.js';
import { ActivityEntry } from './activity-entry.entity.js';
import { ActivityFilter, whereOf } from './activity-filter.js';

class ActivityCount {
  @ApiProperty({ type: 'integer' })
  count!: number;
}

export class CountActivity extends ActivityFilter<ActivityCount> {}

@QueryHandler(CountActivity)
@RequirePermission('workspace.manage_settings')
export class CountActivityHandler implements Handler<CountActivity> {
  constructor(private readonly em: EntityManager) {}

  async handle(query: CountActivity): Promise<ActivityCount> {
    return { count: await this.em.count(ActivityEntry, whereOf(query)) };
  }
}

@Api()
@Prefix('v1/activity')
@Name('activity.count')
@Operation('Count the entries that meet a filter.', { returns: ActivityCount })
export class CountActivityAction extends Endpoint('GET', 'count', CountActivity) {}
