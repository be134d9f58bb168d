import { Global, Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { CreateWorkspaceAction, CreateWorkspaceHandler } from './create-workspace.js';
import { CurrentWorkspace } from './current-workspace.js';
import { DeleteWorkspaceAction, DeleteWorkspaceHandler } from './delete-workspace.js';
import { GetWorkspaceAction, GetWorkspaceHandler } from './get-workspace.js';
import { RenameWorkspaceAction, RenameWorkspaceHandler } from './rename-workspace.js';
import { WorkspaceFounder } from './workspace-founder.js';

@Service({
  code: 'workspaces',
  name: 'Workspaces',
  version: '1.0.0',
  health: tableExists('workspace'),
})
@Global()
@Module({
  providers: [
    CurrentWorkspace,
    WorkspaceFounder,
    CreateWorkspaceHandler,
    DeleteWorkspaceHandler,
    GetWorkspaceHandler,
    RenameWorkspaceHandler,
  ],
  exports: [CurrentWorkspace, WorkspaceFounder],
})
export class WorkspacesModule {}

@Module({
  controllers: [
    CreateWorkspaceAction,
    DeleteWorkspaceAction,
    GetWorkspaceAction,
    RenameWorkspaceAction,
  ],
})
export class WorkspacesRoutes {}
