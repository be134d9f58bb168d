import { type Handler, Query, QueryHandler, RequirePermission } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../platform/openapi/operation.js';
import { CurrentWorkspace } from './current-workspace.js';
import { workspaceView, WorkspaceView } from './workspace.view.js';

export class GetWorkspace extends Query<WorkspaceView> {}

@QueryHandler(GetWorkspace)
@RequirePermission('workspace.read')
export class GetWorkspaceHandler implements Handler<GetWorkspace> {
  constructor(private readonly workspace: CurrentWorkspace) {}

  async handle(): Promise<WorkspaceView> {
    return workspaceView(await this.workspace.load());
  }
}

@Api()
@Prefix('v1/workspace')
@Name('workspaces.get')
@Operation('Read the current workspace.', { returns: WorkspaceView })
export class GetWorkspaceAction extends Endpoint('GET', '', GetWorkspace) {}
