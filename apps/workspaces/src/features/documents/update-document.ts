import { EntityManager } from '@mikro-orm/postgresql';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsId, IsName, IsText, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock } from '../../platform/running/clock.js';
import { Document, MAX_BODY_LENGTH } from './document.entity.js';
import { documentView, DocumentView } from './document.view.js';
import { DocumentUpdated } from './events.js';

export class UpdateDocument extends Command<DocumentView> {
  @IsId() projectId!: string;
  @IsId() id!: string;
  @Omittable() @IsName() title?: string;
  @Omittable() @IsText(MAX_BODY_LENGTH) body?: string;
}

@CommandHandler(UpdateDocument)
@RequirePermission('projects.write')
export class UpdateDocumentHandler implements Handler<UpdateDocument> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  async handle({ projectId, id, title, body }: UpdateDocument): Promise<DocumentView> {
    const document = await this.em.findOneOrFail(Document, { id, projectId });
    const changes = { title, body, updatedAt: this.clock.now() };
    this.em.assign(document, changes, { ignoreUndefined: true });
    await this.em.flush();
    await this.mediator.publish(new DocumentUpdated(document.id, document.projectId));
    return documentView(document);
  }
}

@Api()
@Prefix('v1/projects/:projectId/documents')
@Name('documents.update')
@Operation('Change a document.', { returns: DocumentView })
export class UpdateDocumentAction extends Endpoint('PATCH', ':id', UpdateDocument) {}
