import { type Collection, type Dictionary, type EntityManager, wrap } from '@mikro-orm/core';
import { pinned } from '../mikro-orm-internals.js';
import { collectionsOf, entitiesOf, isChanged, watchInserts, watchWrites } from './changes.js';

type Items = Collection<object>;

/**
 * What an `EntityManager` held when one of MikroORM's own transactions began. A rollback leaves
 * entities as they are, so the flush at the handler's end would store what was rolled back.
 */
export class Checkpoint {
  private readonly wasWritten = watchWrites();
  private readonly wasInserted = watchInserts();
  private readonly held: ReadonlySet<object>;
  /** Entities that had unwritten changes already. Those cannot be told from later ones. */
  private readonly pending: ReadonlySet<object>;
  /** What was known of their rows. */
  private readonly rows = new Map<Dictionary, Dictionary>();
  private readonly items = new Map<Items, object[]>();

  constructor(
    private readonly em: EntityManager,
    isFlushed: boolean,
  ) {
    const uow = em.getUnitOfWork(false);
    this.held = entitiesOf(em);
    const changed = isFlushed ? [] : [...this.held].filter((entity) => isChanged(this.em, entity));
    this.pending = new Set([...changed, ...uow.getRemoveStack(), ...uow.getOrphanRemoveStack()]);
    for (const entity of changed) {
      const row = wrap(entity, true).__originalEntityData;
      if (row) this.rows.set(entity, { ...row });
    }
    for (const collection of [...this.held].flatMap(collectionsOf)) {
      if (collection.isInitialized()) this.items.set(collection, collection.getItems(false));
    }
  }

  /** Whether a flush has since written one of the entities that it held, or a collection of theirs. */
  get hasWrittenHeld(): boolean {
    return [...this.held].some((entity) =>
      [entity, ...collectionsOf(entity)].some(this.wasWritten),
    );
  }

  /** Call it after the rollback, with the fork that the transaction ran on. */
  async restore(fork = this.em): Promise<void> {
    this.forgetWrites(fork);
    const { em, held, pending } = this;
    const uow = em.getUnitOfWork(false);
    const entities = [...new Set([...held, ...entitiesOf(em)])].filter((one) => !pending.has(one));
    const stale = entities.filter(
      (entity) => this.wasWritten(entity) || isChanged(this.em, entity),
    );
    const unknown = entities.flatMap(collectionsOf).filter((each) => !this.refill(each));
    for (const stack of [uow.getRemoveStack(), uow.getOrphanRemoveStack()]) {
      for (const entity of stack) if (!pending.has(entity)) stack.delete(entity);
    }
    for (const entity of stale) {
      if (!wrap(entity, true).__originalEntityData) {
        // It was deleted, or else it is new.
        if (held.has(entity)) uow.register(entity, em.getComparator().prepareEntity(entity));
        else uow.unsetIdentity(entity);
      }
      if (!wrap(entity, true).__managed) continue;
      await this.reload(entity).catch(() => uow.unsetIdentity(entity));
    }
    for (const collection of unknown) {
      if (wrap(collection.owner, true).__managed) await collection.init({ refresh: true });
    }
  }

  /** So that a later flush writes the caller's changes, and an entity that is persisted anew. */
  private forgetWrites(fork: EntityManager): void {
    for (const entity of entitiesOf(fork)) {
      if (!this.wasInserted(entity)) continue;
      const helper = wrap(entity, true);
      delete helper.__originalEntityData;
      helper.__managed = false;
      if (this.pending.has(entity)) this.em.getUnitOfWork(false).persist(entity);
    }
    for (const [entity, row] of this.rows) {
      const helper = wrap(entity, true);
      if (!this.wasWritten(entity) || !helper.__managed) continue;
      helper.__originalEntityData = row;
      const version = helper.__meta.versionProperty;
      if (version) entity[version] = row[version];
    }
  }

  /** False if only the database knows its items. */
  private refill(collection: Items): boolean {
    const [before, now] = [this.items.get(collection), collection.getItems(false)];
    const isSame = before?.every((item, index) => item === now[index]) ?? true;
    const isTouched = collection.isDirty() || this.wasWritten(collection);
    if (!isTouched && isSame && now.length === (before ?? now).length) return true;
    if (collection.isInitialized()) {
      collection.hydrate(before ?? []);
      return before !== undefined;
    }
    for (const item of now) collection.removeWithoutPropagation(item);
    collection.setDirty(false);
    return true;
  }

  private reload(entity: Dictionary): Promise<unknown> {
    const populate = wrap(entity, true)
      .__meta.props.filter(({ lazy, name }) => lazy && entity[name] !== undefined)
      .map(({ name }) => name);
    const options = { populate: populate.length > 0 && populate, connectionType: 'write' };
    return pinned(this.em, () => this.em.refresh(entity, options as never));
  }
}
