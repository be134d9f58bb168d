import { EntityManager } from '@mikro-orm/postgresql';
import { Command, CommandHandler, type Handler, RequirePermission, Retry } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { ConflictError } from '../../platform/input/conflicts.js';
import { invalid, IsId } from '../../platform/input/rules.js';
import { Operation } from '../../platform/openapi/operation.js';
import { CurrentWorkspace } from './current-workspace.js';

export class DeleteWorkspace extends Command<void> {
  @IsId() id!: string;
}

@CommandHandler(DeleteWorkspace)
@RequirePermission('workspace.delete')
// The cascade locks every row of the workspace, so it can deadlock with any write under way.
@Retry()
export class DeleteWorkspaceHandler implements Handler<DeleteWorkspace> {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async handle({ id }: DeleteWorkspace): Promise<void> {
    const workspace = await this.workspace.load();
    // Asking for the id keeps a forgotten header from deleting the caller's default workspace.
    if (id.toLowerCase() !== workspace.id) throw invalid('id', 'must be the current workspace');
    if (workspace.personal) {
      throw new ConflictError('PERSONAL_WORKSPACE', 'A personal workspace cannot be deleted.');
    }
    this.em.remove(workspace);
  }
}

@Api()
@Prefix('v1/workspaces')
@Name('workspaces.delete')
@Operation('Delete the current workspace and all that it holds.')
export class DeleteWorkspaceAction extends Endpoint('DELETE', ':id', DeleteWorkspace) {}
