import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { CreateDocumentAction, CreateDocumentHandler } from './create-document.js';
import { DeleteDocumentAction, DeleteDocumentHandler } from './delete-document.js';
import { GetDocumentAction, GetDocumentHandler } from './get-document.js';
import { KeepNamespaceInUse } from './keep-namespace-in-use.js';
import { ListDocumentsAction, ListDocumentsHandler } from './list-documents.js';
import { UpdateDocumentAction, UpdateDocumentHandler } from './update-document.js';

@Service({
  code: 'documents',
  name: 'Documents',
  version: '1.0.0',
  requires: { projects: '^1', namespaces: '^1', entitlements: '^1' },
  health: tableExists('document'),
})
@Module({
  providers: [
    CreateDocumentHandler,
    DeleteDocumentHandler,
    GetDocumentHandler,
    KeepNamespaceInUse,
    ListDocumentsHandler,
    UpdateDocumentHandler,
  ],
})
export class DocumentsModule {}

@Module({
  controllers: [
    CreateDocumentAction,
    ListDocumentsAction,
    GetDocumentAction,
    UpdateDocumentAction,
    DeleteDocumentAction,
  ],
})
export class DocumentsRoutes {}
