import { EntityManager, type EventSubscriber, type FlushEventArgs } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { type ContextKey, MediatorContext } from 'nestjs-mediator';
import { Clock } from '../../platform/running/clock.js';
import { ActivityEntry } from './activity-entry.entity.js';
import { changeIn, searchTextOf } from './changes.js';
import { optInOf } from './logs-activity.js';

const SUSPENDED: ContextKey<true> = Symbol('activity suspended');

/** Adds the entries of `@LogsActivity` entities to the flush that writes them. */
@Injectable()
export class ActivityLog implements EventSubscriber {
  constructor(
    private readonly em: EntityManager,
    private readonly context: MediatorContext,
    private readonly clock: Clock,
  ) {
    em.getEventManager().registerSubscriber(this);
  }

  /** Runs a bulk job unlogged. Other requests and jobs are logged as ever. */
  async suspend<Result>(work: () => Promise<Result>): Promise<Result> {
    // Entries are made at a flush, so these two keep each change on its own side of the line.
    await this.em.flush();
    return this.context.withLocal(SUSPENDED, true, async () => {
      const result = await work();
      await this.em.flush();
      return result;
    });
  }

  onFlush({ em, uow }: FlushEventArgs): void {
    if (this.context.local(SUSPENDED)) return;
    for (const changeSet of uow.getChangeSets()) {
      const optIn = optInOf(changeSet.meta.class);
      const change = optIn && changeIn(changeSet, optIn.fields, uow);
      if (!change) continue;

      const subject = changeSet.entity as { id: string; workspaceId: string };
      const entry = em.create(ActivityEntry, {
        ...change,
        workspaceId: subject.workspaceId,
        actorId: this.context.principal?.id ?? null,
        subjectType: optIn.subjectType,
        subjectId: subject.id,
        searchText: searchTextOf(change),
        createdAt: this.clock.now(),
      });
      uow.computeChangeSet(entry);
    }
  }
}
