import {
  type Dictionary,
  type EntityMetadata,
  MikroORM,
  Reference,
  type Transaction,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { driverOf } from '../mikro-orm-internals.js';
import { isId, Scopes } from './scopes.js';
import { type Level, levelsOf } from './tenant-scoped.js';

/** Where a check has to look: in the transaction and schema of the write that it guards. */
export interface Place {
  ctx?: Transaction;
  schema?: string | undefined;
}

/** Answers whether rows belong to the current tenant. */
@Injectable()
export class Ownership {
  private readonly levels = new Map<EntityMetadata, readonly Level[]>();

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {}

  /** The values that mark a row as the current tenant's. Throws when there is none. */
  marks(meta: EntityMetadata): Record<string, string> {
    let levels = this.levels.get(meta);
    if (!levels) this.levels.set(meta, (levels = levelsOf(meta)));
    return this.scopes.required(meta.className, levels);
  }

  /** Whether an entity or a row's data is known to carry the marks, with no query. */
  isMarked(meta: EntityMetadata, data: Dictionary | undefined): boolean {
    return Object.entries(this.marks(meta)).every(([property, mark]) =>
      sameId(data?.[property], mark),
    );
  }

  /** Whether the tenant has a row for each of `keys`, which are values of `properties`. */
  async ownsAll(
    meta: EntityMetadata,
    properties: readonly string[],
    keys: readonly unknown[],
    place: Place,
  ): Promise<boolean> {
    const distinct = [...new Map(keys.map((key) => [String(key), key])).values()];
    if (distinct.length === 0) return true;
    const wanted =
      properties.length === 1
        ? { [properties[0]!]: { $in: distinct } }
        : {
            $or: distinct.map((key) =>
              Object.fromEntries(
                properties.map((name, index) => [name, (key as unknown[])[index]]),
              ),
            ),
          };
    return (await this.count(meta, { $and: [wanted, this.marks(meta)] }, place)) >= distinct.length;
  }

  count(meta: EntityMetadata, where: Dictionary, { ctx, schema }: Place): Promise<number> {
    return driverOf(this.orm).count(meta.class, where, { ctx, schema, connectionType: 'write' });
  }
}

/** Compares a scalar, or a relation by its primary key, with a tenant's id. */
export function sameId(value: unknown, id: string): boolean {
  const key = Utils.isEntity<object>(value, true)
    ? wrap(Reference.unwrapReference(value), true).getPrimaryKey()
    : value;
  return isId(key) && String(key) === id;
}
