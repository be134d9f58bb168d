import { randomUUID } from 'node:crypto';
import type { EntityClass } from '@mikro-orm/core';
import { ManyToOne, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';

/** A UUID primary key, which `em.create` fills. */
export function Id(): PropertyDecorator {
  return PrimaryKey({ type: 'uuid', onCreate: idOf }) as PropertyDecorator;
}

function idOf(row: object): string {
  return (row as { id?: string }).id ?? randomUUID();
}

/** A foreign key that is held as a plain id, such as `projectId`. The row goes with its parent. */
export function BelongsTo(
  parent: () => EntityClass<object>,
  options: { nullable?: boolean; deleteRule?: 'cascade' | 'set null' | 'no action' } = {},
): PropertyDecorator {
  return (target, property) => {
    const fieldName = String(property).replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    const relation = { entity: parent, mapToPk: true, fieldName, deleteRule: 'cascade' };
    ManyToOne({ ...relation, ...options })(target, property as never);
  };
}

/** A point in time, to the millisecond, so that a cursor holds it exactly. */
export function Timestamp(options: { nullable?: boolean } = {}): PropertyDecorator {
  return Property({ type: 'datetime', length: 3, ...options }) as PropertyDecorator;
}
