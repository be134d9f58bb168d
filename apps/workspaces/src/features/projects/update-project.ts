import { EntityManager } from '@mikro-orm/postgresql';
import { IsOptional } from 'class-validator';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId, IsName, IsText, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { Clock } from '../../platform/running/clock.js';
import { ProjectUpdated } from './events.js';
import { Project } from './project.entity.js';
import { projectView, ProjectView } from './project.view.js';

@Pipeline(TidyName)
export class UpdateProject extends Command<ProjectView> {
  @IsId() id!: string;
  @Omittable() @IsName() name?: string;
  /** Left out, it stays; `null` clears it. */
  @IsOptional() @IsText(2000) description?: string | null;
}

@CommandHandler(UpdateProject)
@RequirePermission('projects.write')
export class UpdateProjectHandler implements Handler<UpdateProject> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  async handle({ id, name, description }: UpdateProject): Promise<ProjectView> {
    const project = await this.em.findOneOrFail(Project, id);
    const changes = { name, description, updatedAt: this.clock.now() };
    this.em.assign(project, changes, { ignoreUndefined: true });
    await this.em.flush();
    await this.mediator.publish(new ProjectUpdated(project.id, project.name));
    return projectView(project);
  }
}

@Api()
@Prefix('v1/projects')
@Name('projects.update')
@Operation('Rename or describe a project.', { returns: ProjectView })
export class UpdateProjectAction extends Endpoint('PATCH', ':id', UpdateProject) {}
