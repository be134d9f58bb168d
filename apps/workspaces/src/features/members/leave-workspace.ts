import { Command, CommandHandler, type Handler, Mediator, MediatorContext } from 'nestjs-mediator';
import { Api, Endpoint, Name, Prefix } from 'nestjs-mediator/actions';
import { Operation } from '../../platform/openapi/operation.js';
import { userIdOf, UsersOnly } from '../../platform/security/callers.js';
import { RemoveMember } from './remove-member.js';

export class LeaveWorkspace extends Command<void> {}

@CommandHandler(LeaveWorkspace)
@UsersOnly()
export class LeaveWorkspaceHandler implements Handler<LeaveWorkspace> {
  constructor(
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
  ) {}

  handle(): Promise<void> {
    return this.mediator.send(new RemoveMember(userIdOf(this.context)));
  }
}

@Api()
@Prefix('v1/workspace')
@Name('workspaces.leave')
@Operation('Leave the current workspace.')
export class LeaveWorkspaceAction extends Endpoint('POST', 'leave', LeaveWorkspace) {}
