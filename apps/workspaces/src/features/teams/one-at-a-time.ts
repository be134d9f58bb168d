import { LockMode } from '@mikro-orm/core';
import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import type { Next, PipelineBehavior } from 'nestjs-mediator';
import { Team } from './team.entity.js';

/**
 * Makes changes to one workspace's teams and members wait for each other. A handler's pipelines run
 * inside its transaction, so the lock on the Owners team lasts until the commit.
 */
@Injectable()
export class OneAtATime implements PipelineBehavior {
  constructor(private readonly em: EntityManager) {}

  async handle(command: unknown, next: Next): Promise<unknown> {
    // What a policy loaded before the lock may be out of date by now.
    await this.em.flush();
    this.em.clear();
    await this.em.findOneOrFail(
      Team,
      { system: 'owners' },
      { lockMode: LockMode.PESSIMISTIC_WRITE },
    );
    return next(command);
  }
}
