import { type ChangeSet, ChangeSetType, type UnitOfWork } from '@mikro-orm/core';
import type { ActivityEntry, Values } from './activity-entry.entity.js';

export type Change = Pick<ActivityEntry, 'event' | 'oldValues' | 'newValues'>;

/** What happened to the chosen fields. Undefined for an update that touched none of them. */
export function changeIn(
  { type, meta, payload, entity }: ChangeSet<object>,
  fields: readonly string[],
  uow: UnitOfWork,
): Change | undefined {
  const original = uow.getOriginalEntityData(entity) ?? {};
  const chosen = meta.props.filter(({ name }) => fields.includes(name));
  // MikroORM's snapshots hold a relation as its key, and a list as PostgreSQL's text for it.
  const read = (snapshot: Values, props = chosen): Values =>
    Object.fromEntries(
      props.map(({ name, customType }) => {
        const value = snapshot[name] ?? null;
        return [
          name,
          customType ? customType.convertToJSValue(value, customType.platform!) : value,
        ];
      }),
    );

  switch (type) {
    case ChangeSetType.CREATE:
      return { event: 'created', oldValues: null, newValues: read(payload) };
    case ChangeSetType.DELETE:
    case ChangeSetType.DELETE_EARLY:
      return { event: 'deleted', oldValues: read(original), newValues: null };
    default: {
      const changed = chosen.filter(({ name }) => name in payload);
      if (changed.length === 0) return undefined;
      const [oldValues, newValues] = [read(original, changed), read(payload, changed)];
      return { event: 'updated', oldValues, newValues };
    }
  }
}

export function searchTextOf({ oldValues, newValues }: Change): string {
  return [oldValues, newValues]
    .flatMap((values) => Object.values(values ?? {}).flat())
    .filter((value) => typeof value === 'string')
    .join('\n');
}
