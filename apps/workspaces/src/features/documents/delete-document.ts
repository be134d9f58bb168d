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
import { Document } from './document.entity.js';
import { DocumentDeleted } from './events.js';

export class DeleteDocument extends Command<void> {
  @IsId() projectId!: string;
  @IsId() id!: string;
}

@CommandHandler(DeleteDocument)
@RequirePermission('projects.delete')
export class DeleteDocumentHandler implements Handler<DeleteDocument> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
  ) {}

  async handle({ projectId, id }: DeleteDocument): Promise<void> {
    const document = await this.em.findOneOrFail(
      Document,
      { id, projectId },
      { lockMode: LockMode.PESSIMISTIC_WRITE },
    );
    await this.em.remove(document).flush();
    await this.mediator.publish(new DocumentDeleted(document.id, document.projectId));
  }
}

@Api()
@Prefix('v1/projects/:projectId/documents')
@Name('documents.delete')
@Operation('Delete a document.')
export class DeleteDocumentAction extends Endpoint('DELETE', ':id', DeleteDocument) {}
