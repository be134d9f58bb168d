import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import {
  DEFAULT_PAGE_SIZE,
  findPage,
  type Page,
  PageCursor,
  PageSize,
  type Sort,
  SortBy,
} from '../../platform/input/paging.js';
import { Operation } from '../../platform/openapi/operation.js';
import { ActivityEntry } from './activity-entry.entity.js';
import { ActivityEntryView, toActivityEntryView } from './activity-entry.view.js';
import { ActivityFilter, whereOf } from './activity-filter.js';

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
  constructor(private readonly em: EntityManager) {}

  handle(query: ListActivity): Promise<Page<ActivityEntryView>> {
    return findPage(this.em, ActivityEntry, query, {
      where: whereOf(query),
      sort: query.sort,
      view: toActivityEntryView,
    });
  }
}

@Api()
@Prefix('v1/activity')
@Name('activity.list')
@Operation('List who changed what.', { page: ActivityEntryView })
export class ListActivityAction extends Endpoint('GET', '', ListActivity) {}
