import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Releases } from '../entitlements/entitled.js';
import { ProjectDeleted } from './events.js';
import { Project } from './project.entity.js';

export class DeleteProject extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(DeleteProject)
@RequirePermission('projects.delete')
@Releases('projects.count')
export class DeleteProjectHandler implements Handler<DeleteProject> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
  ) {}

  async handle({ id }: DeleteProject): Promise<void> {
    // With the lock, the second of two concurrent deletes is a 404 and frees no second place.
    const project = await this.em.findOneOrFail(Project, id, {
      lockMode: LockMode.PESSIMISTIC_WRITE,
    });
    await this.em.remove(project).flush();
    await this.mediator.publish(new ProjectDeleted(project.id));
  }
}

@Api()
@Prefix('v1/projects')
@Name('projects.delete')
@Operation('Delete a project, with its documents in every namespace.')
export class DeleteProjectAction extends Endpoint('DELETE', ':id', DeleteProject) {}
