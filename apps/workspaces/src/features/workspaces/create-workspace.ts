import { Command, CommandHandler, type Handler, MediatorContext, Pipeline } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { WithoutTenant } from 'nestjs-mediator/tenancy';
import { IsName } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { TidyName } from '../../platform/pipelines/tidy-name.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { WorkspaceFounder } from './workspace-founder.js';
import { workspaceView, WorkspaceView } from './workspace.view.js';

@Pipeline(TidyName)
export class CreateWorkspace extends Command<WorkspaceView> {
  @IsName() name!: string;
}

@CommandHandler(CreateWorkspace)
@UsersOnly()
@WithoutTenant()
export class CreateWorkspaceHandler implements Handler<CreateWorkspace> {
  constructor(
    private readonly workspaces: WorkspaceFounder,
    private readonly context: MediatorContext,
  ) {}

  async handle({ name }: CreateWorkspace): Promise<WorkspaceView> {
    const founderId = userIdOf(this.context);
    return workspaceView(await this.workspaces.found(founderId, { name, personal: false }));
  }
}

@Api()
@Prefix('v1/workspaces')
@Name('workspaces.create')
@WithoutTenant()
@Operation('Create a workspace that you own.', { returns: WorkspaceView, status: 201 })
export class CreateWorkspaceAction extends Endpoint('POST', '', CreateWorkspace) {}
