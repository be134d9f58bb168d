import { ApiProperty } from '@nestjs/swagger';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../platform/openapi/operation.js';
import { Statements, whereAll } from '../../platform/orm/statements.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { ActivityFilter, conditionsOf } from './activity-filter.js';

class ActivityCount {
  @ApiProperty({ type: 'integer' })
  count!: number;
}

export class CountActivity extends ActivityFilter<ActivityCount> {}

@QueryHandler(CountActivity)
@RequirePermission('workspace.manage_settings')
export class CountActivityHandler implements Handler<CountActivity> {
  constructor(
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async handle(query: CountActivity): Promise<ActivityCount> {
    const { where, values } = whereAll(conditionsOf(query, this.workspace.id));
    const text = `select count(*)::int as count from activity_entry ${where}`;
    const [counted] = await this.statements.rows<ActivityCount>({ text }, values);
    return counted!;
  }
}

@Api()
@Prefix('v1/activity')
@Name('activity.count')
@Operation('Count the entries that meet a filter.', { returns: ActivityCount })
export class CountActivityAction extends Endpoint('GET', 'count', CountActivity) {}
