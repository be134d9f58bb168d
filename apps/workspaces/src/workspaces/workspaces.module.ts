import { Global, Module } from '@nestjs/common';
import { Service, tableExists } from '../services/service.js';
import { CreateWorkspaceAction, CreateWorkspaceHandler } from './create-workspace.js';
import { CurrentWorkspace } from './current-workspace.js';
import { DeleteWorkspaceAction, DeleteWorkspaceHandler } from './delete-workspace.js';
import { GetWorkspaceAction, GetWorkspaceHandler } from './get-workspace.js';
import { ListWorkspacesAction, ListWorkspacesHandler } from './list-workspaces.js';
import { RenameWorkspaceAction, RenameWorkspaceHandler } from './rename-workspace.js';
import { WorkspaceAccess } from './workspace-access.js';
import { WorkspaceFounder } from './workspace-founder.js';

@Service({
  code: 'workspaces',
  name: 'Workspaces',
  version: '1.0.0',
  requires: { users: '^1', namespaces: '^1', members: '^1' },
  health: tableExists('workspace'),
})
@Global()
@Module({
  providers: [
    CurrentWorkspace,
    WorkspaceAccess,
    WorkspaceFounder,
    CreateWorkspaceHandler,
    DeleteWorkspaceHandler,
    GetWorkspaceHandler,
    ListWorkspacesHandler,
    RenameWorkspaceHandler,
  ],
  exports: [CurrentWorkspace, WorkspaceAccess, WorkspaceFounder],
})
export class WorkspacesModule {}

@Module({
  controllers: [
    CreateWorkspaceAction,
    DeleteWorkspaceAction,
    GetWorkspaceAction,
    ListWorkspacesAction,
    RenameWorkspaceAction,
  ],
})
export class WorkspacesRoutes {}
