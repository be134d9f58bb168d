import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { type Page, PageQuery, type Sort, SortBy } from '../../platform/input/paging.js';
import { containing, IsText, Omittable } from '../../platform/input/rules.js';
import { selectPage } from '../../platform/input/select-page.js';
import { Operation } from '../../platform/openapi/operation.js';
import { type Condition, Statements } from '../../platform/orm/statements.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { Project } from './project.entity.js';
import { ProjectView } from './project.view.js';

const VIEWS = `
  select id, name, slug, description, created_at as "createdAt", updated_at as "updatedAt"
  from project`;

export class ListProjects extends PageQuery<ProjectView> {
  @Omittable() @IsText(100) search?: string;
  @SortBy('createdAt', 'name') sort: Sort<'createdAt' | 'name'> = '-createdAt';
}

@QueryHandler(ListProjects)
@RequirePermission('projects.read')
export class ListProjectsHandler implements Handler<ListProjects> {
  constructor(
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
  ) {}

  handle(query: ListProjects): Promise<Page<ProjectView>> {
    const { search, sort } = query;
    const conditions: Condition[] = [['workspace_id = ?', this.workspace.id]];
    if (search) conditions.push(['name ilike ?', containing(search)]);
    return selectPage(this.statements, query, {
      entity: Project.name,
      select: VIEWS,
      conditions,
      sort,
    });
  }
}

@Api()
@Prefix('v1/projects')
@Name('projects.list')
@Operation('List projects, or search their names.', { page: ProjectView })
export class ListProjectsAction extends Endpoint('GET', '', ListProjects) {}
