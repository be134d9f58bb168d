import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Document } from './document.entity.js';
import { documentView, DocumentView } from './document.view.js';

export class GetDocument extends Query<DocumentView> {
  @IsId() projectId!: string;
  @IsId() id!: string;
}

@QueryHandler(GetDocument)
@RequirePermission('projects.read')
export class GetDocumentHandler implements Handler<GetDocument> {
  constructor(private readonly em: EntityManager) {}

  async handle({ projectId, id }: GetDocument): Promise<DocumentView> {
    return documentView(await this.em.findOneOrFail(Document, { id, projectId }));
  }
}

@Api()
@Prefix('v1/projects/:projectId/documents')
@Name('documents.get')
@Operation('Read a document.', { returns: DocumentView })
export class GetDocumentAction extends Endpoint('GET', ':id', GetDocument) {}
