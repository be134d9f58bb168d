import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';
import { ConflictError } from '../../platform/input/conflicts.js';
import { CurrentWorkspace } from '../workspaces/current-workspace.js';
import { Membership } from './membership.entity.js';

/** Rolls back a command that leaves a workspace with no owner. List it after `OneAtATime`. */
@Injectable()
export class KeepAnOwner implements PipelineBehavior {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async handle(command: unknown, next: Next): Promise<unknown> {
    const result = await next(command);
    await this.em.flush();
    const { id, personal } = await this.workspace.load();
    const owners = await this.em.count(Membership, {
      team: { system: 'owners' },
      ...(personal && { user: { personalWorkspaceId: id } }),
    });
    if (owners > 0) return result;
    throw personal
      ? new ConflictError(
          'PERSONAL_WORKSPACE',
          'A user stays an owner of their personal workspace.',
        )
      : new ConflictError('LAST_OWNER', 'Make somebody else an owner first.');
  }
}
