import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import {
  DEFAULT_PAGE_SIZE,
  type Page,
  PageCursor,
  PageSize,
  type Sort,
  SortBy,
} from '../../platform/input/paging.js';
import { selectPage } from '../../platform/input/select-page.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Statements } from '../../platform/orm/statements.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { ActivityEntry } from './activity-entry.entity.js';
import { ActivityEntryView } from './activity-entry.view.js';
import { ActivityFilter, conditionsOf } from './activity-filter.js';

const VIEWS = `
  select id, actor_id as "actorId", event, subject_type as "subjectType", subject_id as "subjectId",
    old_values as "oldValues", new_values as "newValues", created_at as "createdAt"
  from activity_entry`;

export class ListActivity extends ActivityFilter<Page<ActivityEntryView>> {
  @PageSize()
  limit: number = DEFAULT_PAGE_SIZE;

  @PageCursor()
  cursor?: string;

  @SortBy('createdAt')
  sort: Sort<'createdAt'> = '-createdAt';
}

@QueryHandler(ListActivity)
@RequirePermission('workspace.manage_settings')
export class ListActivityHandler implements Handler<ListActivity> {
  constructor(
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
  ) {}

  handle(query: ListActivity): Promise<Page<ActivityEntryView>> {
    return selectPage(this.statements, query, {
      entity: ActivityEntry.name,
      select: VIEWS,
      conditions: conditionsOf(query, this.workspace.id),
      sort: query.sort,
    });
  }
}

@Api()
@Prefix('v1/activity')
@Name('activity.list')
@Operation('List who changed what.', { page: ActivityEntryView })
export class ListActivityAction extends Endpoint('GET', '', ListActivity) {}
