import { EntityManager } from '@mikro-orm/postgresql';
import { Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import {
  Command,
  CommandHandler,
  type Handler,
  Mediator,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, FromRequest, Name, Prefix, UrlGenerator } from 'nestjs-mediator/actions';
import { IsId, IsName, IsText } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Clock } from '../../platform/running/clock.js';
import { Entitled } from '../entitlements/entitled.js';
import { Project } from '../projects/project.entity.js';
import { Document, MAX_BODY_LENGTH } from './document.entity.js';
import { documentView, DocumentView } from './document.view.js';
import { DocumentCreated } from './events.js';

export class CreateDocument extends Command<DocumentView> {
  @IsId() projectId!: string;
  @IsName() title!: string;
  @IsText(MAX_BODY_LENGTH) body: string = '';
}

@CommandHandler(CreateDocument)
@RequirePermission('projects.write')
@Entitled('documents.created')
export class CreateDocumentHandler implements Handler<CreateDocument> {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly clock: Clock,
  ) {}

  async handle({ projectId, title, body }: CreateDocument): Promise<DocumentView> {
    const project = await this.em.findOneOrFail(Project, projectId);
    const now = this.clock.now();
    const fields = { projectId: project.id, title, body, createdAt: now, updatedAt: now };
    const document = this.em.create(Document, fields);
    await this.em.flush();
    await this.mediator.publish(new DocumentCreated(document.id, project.id));
    return documentView(document);
  }
}

@Api()
@Prefix('v1/projects/:projectId/documents')
@Name('documents.create')
@Operation('Add a document to a project, in the current namespace.', {
  returns: DocumentView,
  status: 201,
})
export class CreateDocumentAction {
  constructor(
    private readonly mediator: Mediator,
    private readonly urls: UrlGenerator,
  ) {}

  @Post()
  async handle(
    @FromRequest() command: CreateDocument,
    @Res({ passthrough: true }) response: Response,
  ): Promise<DocumentView> {
    const document = await this.mediator.send(command);
    const { id, projectId } = document;
    response.setHeader('Location', this.urls.url('documents.get', { projectId, id }));
    return document;
  }
}
