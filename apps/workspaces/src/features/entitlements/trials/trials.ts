import { Injectable } from '@nestjs/common';
import { Mediator, MediatorContext } from 'nestjs-mediator';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import type { TrialCancelled, TrialReplaced, TrialStarted } from './events.js';

/**
 * A saga's instance belongs to a tenant with all its levels. A trial is the whole workspace's, so
 * it is reached with no namespace, whichever one the request names.
 */
@Injectable()
export class Trials {
  constructor(
    private readonly mediator: Mediator,
    private readonly context: MediatorContext,
    private readonly workspace: CurrentWorkspace,
  ) {}

  async publish(event: TrialStarted | TrialReplaced | TrialCancelled): Promise<void> {
    await this.inWorkspace(() => this.mediator.publish(event));
  }

  inWorkspace<T>(work: () => Promise<T>): Promise<T> {
    return this.context.run({ tenant: { id: this.workspace.id } }, work);
  }
}
