import { MessageName } from 'nestjs-mediator';

/** Published inside the new workspace. Each feature's subscriber adds what a workspace starts with. */
@MessageName('workspaces.created')
export class WorkspaceCreated {
  constructor(
    readonly workspaceId: string,
    readonly founderId: string,
  ) {}
}
