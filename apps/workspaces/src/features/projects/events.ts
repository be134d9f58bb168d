import { MessageName } from 'nestjs-mediator';

@MessageName('projects.created')
export class ProjectCreated {
  constructor(
    readonly projectId: string,
    readonly name: string,
  ) {}
}

@MessageName('projects.updated')
export class ProjectUpdated {
  constructor(
    readonly projectId: string,
    readonly name: string,
  ) {}
}

/** The project's documents went with it, and have no events of their own. */
@MessageName('projects.deleted')
export class ProjectDeleted {
  constructor(readonly projectId: string) {}
}
