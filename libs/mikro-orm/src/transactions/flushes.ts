import { AsyncLocalStorage } from 'node:async_hooks';
import {
  type Dictionary,
  type EntityManager,
  EventType,
  type UnitOfWork,
  wrap,
} from '@mikro-orm/core';
import { kernel } from 'nestjs-mediator/postgres';
import { afterStatements, beforeCleanUp } from '../mikro-orm-internals.js';
import { isChanged, noteWritten } from './changes.js';

const MOST_ROUNDS = 20;
const ENTITY_HOOKS = [
  EventType.beforeCreate,
  EventType.afterCreate,
  EventType.beforeUpdate,
  EventType.afterUpdate,
  EventType.beforeDelete,
  EventType.afterDelete,
];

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
  private round = 0;
  /** The written entities that have hooks, as those left them. One that decrypts is no change. */
  private readonly hooked = new Map<object, Dictionary>();

  constructor(
    private readonly em: EntityManager,
    private readonly places: kernel.Places,
    private readonly onWrite: () => void,
  ) {
    this.uow = em.getUnitOfWork(false);
    beforeCleanUp(this.uow, () => this.keepLateChanges());
    afterStatements(this.uow, () => this.noteHooked());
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
      for (this.round = 0; this.round < MOST_ROUNDS; this.round++) {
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
      noteWritten(uow.getChangeSets(), uow.getCollectionUpdates());
      this.onWrite();
    }
    this.needsAnother = created.length + removed.length > 0 || this.hasLateChange(wrote);
    this.hooked.clear();
    if (!this.needsAnother) return undefined;
    return () => {
      for (const entity of created) uow.persist(entity);
      for (const entity of removed) uow.remove(entity);
    };
  }

  private noteHooked(): void {
    const events = this.em.getEventManager();
    for (const { entity, meta } of this.uow.getChangeSets()) {
      if (!ENTITY_HOOKS.some((hook) => events.hasListeners(hook, meta))) continue;
      this.hooked.set(entity, this.em.getComparator().prepareEntity(entity));
    }
  }

  private hasLateChange(wrote: boolean): boolean {
    const { em, hooked, round, wasAskedMeanwhile } = this;
    if (!wrote && round > 0) return false;
    if (!wasAskedMeanwhile && hooked.size === 0 && !this.hasLateSubscriber) return false;
    // A dispatch that an entity's hook has started may have changed that very entity.
    if (wasAskedMeanwhile && round === 0) hooked.clear();
    const entities = [...this.uow.getIdentityMap()];
    return entities.some((entity) => isChanged(em, entity, hooked.get(entity)));
  }

  private get hasLateSubscriber(): boolean {
    return [...this.em.getEventManager().getSubscribers()].some((each) => 'afterFlush' in each);
  }
}
