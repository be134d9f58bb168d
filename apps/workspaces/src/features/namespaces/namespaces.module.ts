import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { AddDefaultNamespace } from './add-default-namespace.js';
import { CreateNamespaceAction, CreateNamespaceHandler } from './create-namespace.js';
import { DeleteNamespaceAction, DeleteNamespaceHandler } from './delete-namespace.js';
import { ListNamespacesAction, ListNamespacesHandler } from './list-namespaces.js';
import { RenameNamespaceAction, RenameNamespaceHandler } from './rename-namespace.js';

@Service({
  code: 'namespaces',
  name: 'Namespaces',
  version: '1.0.0',
  requires: { workspaces: '^1' },
  health: tableExists('namespace'),
})
@Module({
  providers: [
    AddDefaultNamespace,
    CreateNamespaceHandler,
    DeleteNamespaceHandler,
    ListNamespacesHandler,
    RenameNamespaceHandler,
  ],
})
export class NamespacesModule {}

@Module({
  controllers: [
    CreateNamespaceAction,
    DeleteNamespaceAction,
    ListNamespacesAction,
    RenameNamespaceAction,
  ],
})
export class NamespacesRoutes {}
