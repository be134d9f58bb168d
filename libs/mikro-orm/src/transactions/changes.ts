import {
  type ChangeSet,
  ChangeSetType,
  type Collection,
  type Dictionary,
  type EntityManager,
  Utils,
  wrap,
} from '@mikro-orm/core';

let flushCount = 0;
const writtenBy = new WeakMap<object, number>();
const insertedBy = new WeakMap<object, number>();

/** Notes the entities and collections that a flush has written. */
export function noteWritten(
  changes: readonly ChangeSet<object>[],
  collections: readonly object[],
): void {
  flushCount++;
  for (const collection of collections) writtenBy.set(collection, flushCount);
  for (const { entity, type } of changes) {
    writtenBy.set(entity, flushCount);
    if (type === ChangeSetType.CREATE) insertedBy.set(entity, flushCount);
  }
}

/** Returns the test of whether a flush has written an entity or a collection since this call. */
export function watchWrites(): (target: object) => boolean {
  const since = flushCount;
  return (target) => (writtenBy.get(target) ?? 0) > since;
}

/** The same for inserts alone. */
export function watchInserts(): (entity: object) => boolean {
  const since = flushCount;
  return (entity) => (insertedBy.get(entity) ?? 0) > since;
}

/** Whether an entity differs from its row, or from `stored` where that is given. */
export function isChanged(
  em: EntityManager,
  entity: object,
  stored: Dictionary | undefined = wrap(entity, true).__originalEntityData,
): boolean {
  const { __meta: meta, __initialized: isLoaded } = wrap(entity, true);
  if (collectionsOf(entity).some((collection) => collection.isDirty())) return true;
  if (!stored) return isLoaded;
  const comparator = em.getComparator();
  const changes = comparator.diffEntities(meta.class, stored, comparator.prepareEntity(entity));
  return Object.values(changes).some((value) => value !== undefined);
}

export function entitiesOf(em: EntityManager): Set<object> {
  const uow = em.getUnitOfWork(false);
  return new Set([...uow.getIdentityMap(), ...uow.getPersistStack()]);
}

export function collectionsOf(entity: Dictionary): Collection<object>[] {
  return wrap(entity, true)
    .__meta.relations.map(({ name }): unknown => entity[name])
    .filter((value): value is Collection<object> => Utils.isCollection(value));
}
