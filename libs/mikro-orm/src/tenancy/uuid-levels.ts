import type { EntityMetadata, EntityProperty } from '@mikro-orm/core';
import { levelsOf } from './tenant-scoped.js';

/** Every way to write a UUID that PostgreSQL reads. */
const UUID = /^\{?(?:[\da-f]{4}-?){7}[\da-f]{4}\}?$/i;

export function isUuidColumn(prop: EntityProperty | undefined): boolean {
  return prop?.columnTypes?.[0]?.toLowerCase() === 'uuid';
}

/** A UUID as PostgreSQL prints it. Any other text is returned as it is. */
export function asPrinted(id: string): string {
  if (!UUID.test(id)) return id;
  const digits = id.replaceAll(/[{}-]/g, '').toLowerCase();
  return digits.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** The levels that only `uuid` columns hold. A text column holds an id as it was written. */
export function uuidLevels(entities: Iterable<EntityMetadata>): Set<string> {
  const [uuid, other] = [new Set<string>(), new Set<string>()];
  for (const meta of entities) {
    for (const { property, level } of levelsOf(meta)) {
      (isUuidColumn(meta.properties[property]) ? uuid : other).add(level);
    }
  }
  return new Set([...uuid].filter((level) => !other.has(level)));
}
