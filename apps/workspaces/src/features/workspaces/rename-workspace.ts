import {
  Command,
  CommandHandler,
  type Handler,
  Pipeline,
  RequirePermission,
} from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { CurrentWorkspace } from './current-workspace.js';
import { workspaceView, WorkspaceView } from './workspace.view.js';

@Pipeline(TidyName)
export class RenameWorkspace extends Command<WorkspaceView> {
  @IsName() name!: string;
}

@CommandHandler(RenameWorkspace)
@RequirePermission('workspace.manage_settings')
export class RenameWorkspaceHandler implements Handler<RenameWorkspace> {
  constructor(private readonly workspace: CurrentWorkspace) {}

  async handle({ name }: RenameWorkspace): Promise<WorkspaceView> {
    const workspace = await this.workspace.load();
    workspace.name = name;
    return workspaceView(workspace);
  }
}

@Api()
@Prefix('v1/workspace')
@Name('workspaces.rename')
@Operation('Rename the current workspace.', { returns: WorkspaceView })
export class RenameWorkspaceAction extends Endpoint('PATCH', '', RenameWorkspace) {}
