import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Project } from './project.entity.js';
import { projectView, ProjectView } from './project.view.js';

export class GetProject extends Query<ProjectView> {
  @IsId() id!: string;
}

@QueryHandler(GetProject)
@RequirePermission('projects.read')
export class GetProjectHandler implements Handler<GetProject> {
  constructor(private readonly em: EntityManager) {}

  async handle({ id }: GetProject): Promise<ProjectView> {
    return projectView(await this.em.findOneOrFail(Project, id));
  }
}

@Api()
@Prefix('v1/projects')
@Name('projects.get')
@Operation('Read a project.', { returns: ProjectView })
export class GetProjectAction extends Endpoint('GET', ':id', GetProject) {}
