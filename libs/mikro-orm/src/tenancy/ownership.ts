import {
  type Dictionary,
  type EntityMetadata,
  type EntityProperty,
  MikroORM,
  Reference,
  type Transaction,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { kernel } from 'nestjs-mediator/postgres';
import { driverOf } from '../mikro-orm-internals.js';
import { unfiltered } from './filter-internals.js';
import { type Link, linksOf } from './links.js';
import { Scopes } from './scopes.js';
import { type Level, levelsOf } from './tenant-scoped.js';
import { asPrinted, isUuidColumn } from './uuid-levels.js';

/** Where a check has to look: in the transaction and schema of the write that it guards. */
export interface Place {
  ctx?: Transaction;
  schema?: string | undefined;
}

interface Facts {
  readonly levels: readonly Level[];
  readonly links: readonly Link[];
}

/** Answers whether rows belong to the current tenant. */
@Injectable()
export class Ownership {
  private readonly facts = new Map<EntityMetadata, Facts>();
  private readonly hearsay = new WeakSet<object>();

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
  ) {}

  /** The levels that an entity is scoped by, and its foreign keys to scoped entities. */
  of(meta: EntityMetadata): Facts {
    let facts = this.facts.get(meta);
    if (!facts) {
      facts = { levels: levelsOf(meta), links: linksOf(meta, this.orm.getMetadata()) };
      this.facts.set(meta, facts);
    }
    return facts;
  }

  /** The values that mark a row as the current tenant's. Throws when there is none. */
  marks(meta: EntityMetadata): Record<string, string> {
    const { levels } = this.of(meta);
    const marks = this.scopes.required(meta.className, levels);
    for (const { property, level } of levels) {
      const given = marks[property];
      if (given === undefined || !isUuidColumn(meta.properties[property])) continue;
      marks[property] = asPrinted(given);
      // The policy of such a level compares text, and one setting cannot hold two spellings.
      if (marks[property] !== given && level !== 'id' && this.scopes.hasPolicies) {
        throw new TypeError(
          `${meta.className}.${property} is a uuid column, but another entity holds tenant.${level} as text, ` +
            'so its case counts. Give it in lower case, with hyphens.',
        );
      }
    }
    return marks;
  }

  /** The marks as their columns hold them. */
  storedMarks(meta: EntityMetadata): [EntityProperty, unknown][] {
    return Object.entries(this.marks(meta)).map(([property, mark]) => {
      const prop = meta.properties[property]!;
      const platform = this.orm.em.getPlatform();
      return [prop, prop.customType?.convertToDatabaseValue(mark, platform) ?? mark];
    });
  }

  /** Whether what is known of an entity's row proves that it is the tenant's, with no query. */
  isProven(meta: EntityMetadata, entity: object, data: Dictionary | undefined): boolean {
    return Object.entries(this.marks(meta)).every(
      ([property, mark]) =>
        !this.hearsay.has(entity) && sameId(meta.properties[property]!, data?.[property], mark),
    );
  }

  /** Notes that an entity, and all that it holds, may have got its tenant from the app and not from a row. */
  doubt(root: object): void {
    const entities = new Set([root]);
    for (const entity of entities) {
      this.hearsay.add(entity);
      for (const { name } of wrap(entity, true).__meta.relations) {
        const value: unknown = (entity as Dictionary)[name];
        for (const item of Utils.isCollection<object>(value) ? value.getItems(false) : [value]) {
          if (Utils.isEntity<object>(item, true)) entities.add(Reference.unwrapReference(item));
        }
      }
    }
  }

  /** Whether the tenant has a row for each of `keys`, which are values of `properties`. */
  async ownsAll(
    meta: EntityMetadata,
    properties: readonly string[],
    keys: readonly unknown[],
    place: Place,
  ): Promise<boolean> {
    const uuid = properties.map((name) => isUuidColumn(meta.properties[name]));
    const rows = keys.map((key) =>
      [key]
        .flat(Infinity)
        .map((part, index) => (uuid[index] && typeof part === 'string' ? asPrinted(part) : part)),
    );
    const distinct = [...new Map(rows.map((row) => [row.join('\0'), row])).values()];
    if (distinct.length === 0) return true;
    const columns = properties.flatMap((name) => meta.properties[name]!.fieldNames);
    const wanted =
      columns.length === 1
        ? { [properties[0]!]: { $in: distinct.flat() } }
        : {
            $or: distinct.map((row) =>
              Object.fromEntries(columns.map((name, index) => [name, row[index]])),
            ),
          };
    return (await this.count(meta, { $and: [wanted, this.marks(meta)] }, place)) >= distinct.length;
  }

  /** Counts every tenant's rows, as far as the policies show them. */
  count(meta: EntityMetadata, where: Dictionary, { ctx, schema }: Place): Promise<number> {
    const options = unfiltered({ ctx, schema, connectionType: 'write' as const, logging: {} });
    return driverOf(this.orm).count(meta.class, where, options);
  }
}

/** Compares a scalar, or a relation by its primary key, with a tenant's id. */
export function sameId(prop: EntityProperty, value: unknown, id: string): boolean {
  const key = Utils.isEntity<object>(value, true)
    ? wrap(Reference.unwrapReference(value), true).getPrimaryKey()
    : value;
  if (!kernel.isId(key)) return false;
  return String(key) === id || (isUuidColumn(prop) && asPrinted(String(key)) === id);
}
