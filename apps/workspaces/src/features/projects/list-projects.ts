import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery, type Sort, SortBy } from '../../platform/input/paging.js';
import { containing, IsText, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Project } from './project.entity.js';
import { projectView, ProjectView } from './project.view.js';

export class ListProjects extends PageQuery<ProjectView> {
  @Omittable() @IsText(100) search?: string;
  @SortBy('createdAt', 'name') sort: Sort<'createdAt' | 'name'> = '-createdAt';
}

@QueryHandler(ListProjects)
@RequirePermission('projects.read')
export class ListProjectsHandler implements Handler<ListProjects> {
  constructor(private readonly em: EntityManager) {}

  handle(query: ListProjects): Promise<Page<ProjectView>> {
    const where = query.search ? { name: containing(query.search) } : {};
    return findPage(this.em, Project, query, { where, sort: query.sort, view: projectView });
  }
}

@Api()
@Prefix('v1/projects')
@Name('projects.list')
@Operation('List projects, or search their names.', { page: ProjectView })
export class ListProjectsAction extends Endpoint('GET', '', ListProjects) {}
