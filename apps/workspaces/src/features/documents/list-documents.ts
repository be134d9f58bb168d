import { EntityManager } from '@mikro-orm/postgresql';
import { type Handler, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { findPage, type Page, PageQuery, type Sort, SortBy } from '../../platform/input/paging.js';
import { containing, IsId, IsText, Omittable } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { Project } from '../projects/project.entity.js';
import { Document } from './document.entity.js';
import { documentSummaryView, DocumentSummaryView } from './document.view.js';

export class ListDocuments extends PageQuery<DocumentSummaryView> {
  @IsId() projectId!: string;
  @Omittable() @IsText(100) search?: string;
  @SortBy('createdAt', 'title') sort: Sort<'createdAt' | 'title'> = '-createdAt';
}

@QueryHandler(ListDocuments)
@RequirePermission('projects.read')
export class ListDocumentsHandler implements Handler<ListDocuments> {
  constructor(private readonly em: EntityManager) {}

  async handle(query: ListDocuments): Promise<Page<DocumentSummaryView>> {
    const { projectId, search, sort } = query;
    await this.em.findOneOrFail(Project, projectId);
    const where = { projectId, ...(search && { title: { $ilike: containing(search) } }) };
    return findPage(this.em, Document, query, { where, sort, view: documentSummaryView });
  }
}

@Api()
@Prefix('v1/projects/:projectId/documents')
@Name('documents.list')
@Operation("List a project's documents in the current namespace.", { page: DocumentSummaryView })
export class ListDocumentsAction extends Endpoint('GET', '', ListDocuments) {}
