import {
  type Dictionary,
  type EntityMetadata,
  type EntityProperty,
  isRaw,
  type MetadataStorage,
  PolymorphicRef,
  ReferenceKind,
  Utils,
} from '@mikro-orm/core';
import { levelsOf } from './tenant-scoped.js';

/** A foreign key to a scoped entity. PostgreSQL checks those with no regard to policies. */
export interface Link {
  readonly source: EntityMetadata;
  readonly prop: EntityProperty;
  readonly target: EntityMetadata;
  /** The source's columns that hold the key. */
  readonly columns: readonly string[];
  /** The target's properties that they refer to. */
  readonly properties: readonly string[];
  /** Marks the rows that a polymorphic relation points at this target from. */
  readonly discriminator?: { readonly column: string; readonly value: string };
}

export function linksOf(source: EntityMetadata, all: MetadataStorage): Link[] {
  const link = (prop: EntityProperty, target: EntityMetadata, columns: string[]): Link => {
    const properties = prop.targetKey ? [prop.targetKey] : target.primaryKeys;
    return { source, prop, target, columns, properties };
  };
  const links = source.relations.filter(holdsKey).flatMap((prop): Link[] => {
    // What an embeddable keeps in JSON has no column of its own, and is marked as not persisted.
    if (prop.persist === false && !(prop.embedded && prop.object)) {
      const discriminator = discriminatorInPivot(source, prop.targetMeta!, all);
      return discriminator
        ? [{ ...link(prop, prop.targetMeta!, prop.fieldNames), discriminator }]
        : [];
    }
    if (!prop.polymorphic) return [link(prop, prop.targetMeta!, prop.fieldNames)];
    const [column, ...columns] = prop.fieldNames;
    return Object.entries(prop.discriminatorMap ?? {}).map(([value, type]) => ({
      ...link(prop, all.get(type), columns),
      discriminator: { column: column!, value },
    }));
  });
  return links.filter(({ target }) => levelsOf(target).length > 0);
}

/** The keys that a row's data gives the link. Only an array of embeddables gives more than one. */
export function keysIn(row: Dictionary, link: Link): unknown[] {
  const values = valuesIn(row, link.source, link.prop);
  return (values.length > 0 ? values : [undefined])
    .map((given) => keyOf(given, row, link))
    .filter((key) => key !== undefined);
}

/** One value, or a list for a composite key. */
function keyOf(given: unknown, row: Dictionary, link: Link): unknown {
  const { columns, properties, discriminator } = link;
  let parts: unknown[];
  if (given == null) {
    // MikroORM takes a column's name in place of a property's.
    parts = [...(discriminator ? [discriminator.column] : []), ...columns].map((name) => row[name]);
  } else if (given instanceof PolymorphicRef) parts = given.toTuple();
  else if (Utils.isPlainObject(given) && !isRaw(given)) {
    parts = properties.map((name) => (given as Dictionary)[name]);
  } else parts = Array.isArray(given) ? [...(given as unknown[])] : [given];

  if (discriminator && parts.shift() !== discriminator.value) return undefined;
  if (parts.some((part) => part == null || isRaw(part))) return undefined;
  return parts.length === 1 ? parts[0] : parts;
}

/** The schema of the link's target, when its source is in `schema`. Undefined is the default one. */
export function schemaOfTarget({ source, target }: Link, schema?: string): string | undefined {
  return target.schema === '*' || !source.schema ? schema : undefined;
}

function holdsKey({ kind, owner }: EntityProperty): boolean {
  return kind === ReferenceKind.MANY_TO_ONE || (kind === ReferenceKind.ONE_TO_ONE && owner);
}

function valuesIn(row: Dictionary, meta: EntityMetadata, prop: EntityProperty): unknown[] {
  if (row[prop.name] != null) return [row[prop.name]];
  if (!prop.embedded) return [];
  const [parent, name] = prop.embedded as [string, string];
  return valuesIn(row, meta, meta.properties[parent]!)
    .flat()
    .map((embeddable): unknown => (embeddable as Dictionary | null)?.[name])
    .filter((value) => value != null);
}

/** The pivot table of a polymorphic collection has a relation for each class, which is not persisted. */
function discriminatorInPivot(
  pivot: EntityMetadata,
  target: EntityMetadata,
  all: MetadataStorage,
): Link['discriminator'] {
  const [value] =
    Object.entries(pivot.polymorphicDiscriminatorMap ?? {}).find(
      ([, type]) => type === target.class,
    ) ?? [];
  if (value === undefined) return undefined;
  const collection = [...all]
    .flatMap((meta) => meta.relations)
    .find((prop) => prop.pivotEntity === pivot.class && prop.discriminatorColumn);
  return collection && { column: collection.discriminatorColumn!, value };
}
