import { AsyncLocalStorage } from 'node:async_hooks';
import { type EntityManager, type UnitOfWork, wrap } from '@mikro-orm/core';
import { kernel } from 'nestjs-mediator/postgres';
import { beforeCleanUp } from '../mikro-orm-internals.js';
import { noteWritten } from './checkpoint.js';

const MOST_ROUNDS = 20;

const ofManager = new WeakMap<EntityManager, Flushes>();
const insideFlush = new AsyncLocalStorage<true>();

/** None for an `EntityManager` that belongs to no unit of work. */
export function flushesOf(em: EntityManager): Flushes | undefined {
  return ofManager.get(em);
}

/** MikroORM forgets what it is given during a flush, as by a hook. This flushes that too. */
export class Flushes {
  /** Counts the times that code has asked for its `EntityManager`. */
  uses = 0;
  private readonly uow: UnitOfWork;
  private isFlushing = false;
  /** The latest flush, and the nested dispatch that started it. */
  private latest: { readonly done: Promise<void>; readonly member: unknown } | undefined;
  private wasAskedMeanwhile = false;
  private needsAnother = false;

  constructor(
    private readonly em: EntityManager,
    private readonly places: kernel.Places,
    private readonly onWrite: () => void,
  ) {
    this.uow = em.getUnitOfWork(false);
    beforeCleanUp(this.uow, () => this.keepLateChanges());
    ofManager.set(em, this);
    kernel.intercept(this.uow, 'commit', (commit) => {
      if (this.isFlushing) return commit();
      const done = insideFlush.run(true, () => this.repeat(commit));
      this.latest = { done, member: places.current?.member };
      return done;
    });
  }

  /** During a flush this asks for another round, and waits for it unless that would never end. */
  flush(): Promise<void> {
    if (!this.isFlushing) return this.uow.commit();
    this.expectChanges();
    // A hook of the running flush may be this caller, or may wait for this dispatch's turn.
    const member = this.places.current?.member;
    const isAwaited = insideFlush.getStore() || (member && member !== this.latest?.member);
    return isAwaited ? Promise.resolve() : this.latest!.done.then(() => this.flush());
  }

  get isIdle(): boolean {
    return !this.isFlushing;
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
    if (wrote) {
      noteWritten([...written, ...uow.getCollectionUpdates()]);
      this.onWrite();
    }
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
