import { type EntityManager, type UnitOfWork, wrap } from '@mikro-orm/core';
import { kernel } from 'nestjs-mediator/postgres';
import { beforeCleanUp } from '../mikro-orm-internals.js';

const MOST_ROUNDS = 20;

/** MikroORM forgets what it is given during a flush, as by a hook. This flushes that too. */
export class Flushes {
  private readonly uow: UnitOfWork;
  private isFlushing = false;
  private wasAskedMeanwhile = false;
  private needsAnother = false;

  constructor(
    private readonly em: EntityManager,
    private readonly onWrite: () => void,
  ) {
    this.uow = em.getUnitOfWork(false);
    beforeCleanUp(this.uow, () => this.keepLateChanges());
    kernel.intercept(this.uow, 'commit', (commit) =>
      this.isFlushing ? commit() : this.repeat(commit),
    );
  }

  /** A flush cannot wait for another of its own, so during one this only asks for another round. */
  flush(): Promise<void> {
    if (!this.isFlushing) return this.uow.commit();
    this.expectChanges();
    return Promise.resolve();
  }

  expectChanges(): void {
    this.wasAskedMeanwhile = this.isFlushing;
  }

  private async repeat(commit: () => Promise<void>): Promise<void> {
    this.isFlushing = true;
    try {
      for (let round = 0; round < MOST_ROUNDS; round++) {
        this.wasAskedMeanwhile = false;
        await commit();
        if (!this.needsAnother) return;
      }
    } finally {
      this.isFlushing = false;
    }
    throw new Error(
      `Each of ${MOST_ROUNDS} flushes in a row made more changes. Stop the flush hook or subscriber that writes on every flush.`,
    );
  }

  private keepLateChanges(): (() => void) | undefined {
    const { uow } = this;
    const written = new Set(uow.getChangeSets().map(({ entity }) => entity));
    const wrote = written.size > 0 || uow.getCollectionUpdates().length > 0;
    const created = [...uow.getPersistStack()].filter((entity) => {
      const helper = wrap(entity, true);
      return !written.has(entity) && !helper.__managed && helper.__initialized;
    });
    const removed = [...uow.getRemoveStack()].filter(
      (entity) => !written.has(entity) && wrap(entity, true).__managed,
    );
    if (wrote) this.onWrite();
    const mayHaveChanged = wrote && (this.wasAskedMeanwhile || this.hasLateSubscriber);
    this.needsAnother = created.length + removed.length > 0 || mayHaveChanged;
    if (!this.needsAnother) return undefined;
    return () => {
      for (const entity of created) uow.persist(entity);
      for (const entity of removed) uow.remove(entity);
    };
  }

  private get hasLateSubscriber(): boolean {
    return [...this.em.getEventManager().getSubscribers()].some((each) => 'afterFlush' in each);
  }
}
