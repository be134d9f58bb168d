import { type Dictionary, type EntityManager, Utils } from '@mikro-orm/core';
import { collectionsOf, entitiesOf, isChanged, watchWrites } from './changes.js';

/**
 * What an `EntityManager` has not written yet when work leaves its transaction. MikroORM hands
 * that to the work's fork, which would store it whatever becomes of the transaction.
 */
export class CallersChanges {
  private readonly pending: readonly object[];
  private readonly wasWritten = watchWrites();

  constructor(private readonly em: EntityManager) {
    this.pending = [...entitiesOf(em)].filter((entity) => isChanged(em, entity));
  }

  /** Whether the work has changed or referred to one of those entities, and so has written it. */
  get areTaken(): boolean {
    return this.pending.some(this.wasWritten);
  }

  /** Runs `work` on a fork that holds only those of its caller's entities that `work` changes. */
  async hideFrom(fork: EntityManager, work: () => unknown): Promise<unknown> {
    if (this.pending.length === 0) return work();
    const uow = fork.getUnitOfWork(false);
    const hidden = new Map([...entitiesOf(this.em)].map((one) => [one, this.stateOf(one)]));
    uow.getIdentityMap().clear();
    uow.getPersistStack().clear();
    uow.getOrphanRemoveStack().clear();
    fork.getEventManager().registerSubscriber({
      beforeFlush: (flush) => {
        for (const [entity, before] of flush.uow === uow ? hidden : []) {
          if (!this.hasLeft(before, entity)) continue;
          hidden.delete(entity);
          uow.persist(entity);
        }
      },
    });
    const result = await work();
    await fork.flush();
    // The fork's own copy of an entity would be merged over the caller's changes.
    for (const entity of this.pending) {
      const copy = uow.getIdentityMap().getByEntity(entity);
      if (copy && copy !== entity) uow.getIdentityMap().delete(copy);
    }
    return result;
  }

  private stateOf(entity: object): State {
    const items = collectionsOf(entity).flatMap((collection) => collection.getItems(false));
    return { data: this.em.getComparator().prepareEntity(entity), items };
  }

  private hasLeft(before: State, entity: object): boolean {
    const { data, items } = this.stateOf(entity);
    const hasSameItems =
      items.length === before.items.length && items.every((item, at) => item === before.items[at]);
    return !hasSameItems || !Utils.equals(data, before.data);
  }
}

interface State {
  readonly data: Dictionary;
  readonly items: readonly object[];
}
