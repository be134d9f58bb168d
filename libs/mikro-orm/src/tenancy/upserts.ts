import { type Dictionary, type EntityMetadata, type UpsertOptions, Utils } from '@mikro-orm/core';
import { CrossTenantWriteError } from 'nestjs-mediator/postgres';
import { levelsOf } from './tenant-scoped.js';

export function collision({ className }: EntityMetadata): CrossTenantWriteError {
  return new CrossTenantWriteError(`An upsert of ${className} collides with another tenant's row.`);
}

/** For each row of an upsert that could collide with another tenant's, the condition that finds that one. */
export function conflictTargets(
  meta: EntityMetadata,
  wheres: readonly unknown[],
  rows: readonly Dictionary[],
  { onConflictFields }: Pick<UpsertOptions<object>, 'onConflictFields'>,
): Dictionary[] {
  const [first] = wheres;
  // `where` holds only one of onConflictFields, so the values are taken from the rows.
  const fields: unknown =
    onConflictFields ??
    (Utils.isPlainObject(first)
      ? Object.keys(first).flatMap((key) => Utils.splitPrimaryKeys(key))
      : meta.primaryKeys);
  if (!Array.isArray(fields) || fields.length === 0) return [];
  const names = (fields as string[]).map(
    (field) =>
      meta.properties[field]?.name ??
      meta.props.find(({ fieldNames }) => fieldNames?.length === 1 && fieldNames[0] === field)
        ?.name ??
      field,
  );
  if (levelsOf(meta).every(({ property }) => names.includes(property))) return [];
  return rows.flatMap((row, index): Dictionary[] => {
    const values = names.map((name, at): unknown => row[name] ?? row[fields[at] as string]);
    if (values.every((value) => value != null)) {
      return [Object.fromEntries(names.map((name, at) => [name, values[at]]))];
    }
    // A path into an embeddable or JSON, which only `where` spells as a condition.
    const where = wheres[index];
    const nested = names.length === 1 && Utils.isPlainObject(where) && Utils.hasObjectKeys(where);
    return nested ? [where as Dictionary] : [];
  });
}
