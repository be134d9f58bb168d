import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Mediator, MediatorContext } from 'nestjs-mediator';
import { Clock } from '../../platform/running/clock.js';
import { WorkspaceCreated } from './events.js';
import { Workspace } from './workspace.entity.js';

@Injectable()
export class WorkspaceFounder {
  constructor(
    private readonly em: EntityManager,
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly clock: Clock,
  ) {}

  /** Creates a workspace and lets every feature furnish it, all in the caller's transaction. */
  async found(
    founderId: string,
    fields: { id?: string; name: string; personal: boolean },
  ): Promise<Workspace> {
    const workspace = this.em.create(Workspace, { ...fields, createdAt: this.clock.now() });
    await this.em.flush();
    const tenant = { id: workspace.id };
    const principal = { id: founderId, permissions: ['*'] };
    await this.context.run({ tenant, principal }, () =>
      this.mediator.publish(new WorkspaceCreated(workspace.id, founderId)),
    );
    return workspace;
  }
}
