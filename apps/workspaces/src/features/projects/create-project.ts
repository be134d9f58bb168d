import { EntityManager } from '@mikro-orm/postgresql';
import { Post, Res } from '@nestjs/common';
import { IsOptional } from 'class-validator';
import type { Response } from 'express';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  MessageName,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, FromRequest, Name, Prefix, UrlGenerator } from 'nestjs-mediator/actions';
import { Idempotent } from 'nestjs-mediator/mikro-orm';
import { IsName, IsText } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { Clock } from '../../platform/running/clock.js';
import { Entitled } from '../entitlements/entitled.js';
import { ProjectCreated } from './events.js';
import { Project } from './project.entity.js';
import { projectView, ProjectView } from './project.view.js';
import { slugOf, withSuffix } from './slug.js';

@MessageName('projects.create')
@Pipeline(TidyName)
export class CreateProject extends Command<ProjectView> {
  @IsName() readonly name: string;
  @IsOptional() @IsText(2000) readonly description?: string | null;

  constructor(name: string, description?: string | null) {
    super();
    this.name = name;
    this.description = description;
  }
}

@CommandHandler(CreateProject)
@RequirePermission('projects.write')
@Idempotent()
@Entitled('projects.count')
export class CreateProjectHandler implements Handler<CreateProject> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  async handle({ name, description = null }: CreateProject): Promise<ProjectView> {
    const slug = slugOf(name);
    const now = this.clock.now();
    const project = this.em.create(Project, {
      name,
      slug: (await this.em.count(Project, { slug })) > 0 ? withSuffix(slug) : slug,
      description,
      createdAt: now,
      updatedAt: now,
    });
    await this.em.flush();
    await this.mediator.publish(new ProjectCreated(project.id, name));
    return projectView(project);
  }
}

/** An action with a body of its own, as it has a header to set. Most extend `Endpoint` instead. */
@Api()
@Prefix('v1/projects')
@Name('projects.create')
@Operation('Create a project.', { returns: ProjectView, status: 201 })
export class CreateProjectAction {
  constructor(
    private readonly mediator: Mediator,
    private readonly urls: UrlGenerator,
  ) {}

  @Post()
  async handle(
    @FromRequest() command: CreateProject,
    @Res({ passthrough: true }) response: Response,
  ): Promise<ProjectView> {
    const project = await this.mediator.send(command);
    response.setHeader('Location', this.urls.url('projects.get', { id: project.id }));
    return project;
  }
}
