import {
  type Dictionary,
  type EntityMetadata,
  type EntityName,
  type EntityProperty,
  isRaw,
  MikroORM,
  ReferenceKind,
  type UpsertOptions,
  Utils,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { CrossTenantWriteError } from '../errors.js';
import { intercept } from '../intercept.js';
import { currentUnitOfWork, driverOf } from '../mikro-orm-internals.js';
import { Ownership, type Place, sameId } from './ownership.js';
import { Scopes } from './scopes.js';
import { levelsOf } from './tenant-scoped.js';

interface Guarded {
  readonly meta: EntityMetadata;
  /** Foreign keys to scoped entities. PostgreSQL checks those with no regard to policies. */
  readonly links: readonly EntityProperty[];
}

type WriteOptions = Place &
  Pick<UpsertOptions<object>, 'onConflictAction' | 'onConflictWhere'> & {
    upsert?: boolean;
    convertCustomTypes?: boolean;
  };

/** Checks the data of every insert and update that the ORM makes, flushed or native. */
@Injectable()
export class WriteGuard {
  private readonly guarded = new Map<EntityMetadata, Guarded>();

  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Ownership) private readonly ownership: Ownership,
  ) {
    for (const meta of orm.getMetadata()) {
      const levels = levelsOf(meta);
      const links = meta.relations.filter(isLink);
      if (levels.length > 0 || (meta.pivotTable && links.length > 0))
        this.guarded.set(meta, { meta, links });
    }
    if (this.guarded.size > 0) this.install();
  }

  private install(): void {
    const driver = driverOf(this.orm);
    intercept(driver, 'nativeInsert', async (insert, entity, data, options) => {
      await this.check(entity, [data], true, options);
      return insert(entity, data, options);
    });
    intercept(driver, 'nativeInsertMany', async (insert, entity, rows, options, ...rest) => {
      await this.check(entity, rows, true, options);
      return insert(entity, rows, options, ...rest);
    });
    intercept(driver, 'nativeUpdate', async (update, entity, where, data, options) =>
      update(entity, where, data, await this.checkUpdate(entity, [where], [data], options)),
    );
    intercept(driver, 'nativeUpdateMany', async (update, entity, wheres, rows, options, ...rest) =>
      update(entity, wheres, rows, await this.checkUpdate(entity, wheres, rows, options), ...rest),
    );
    intercept(driver, 'nativeClone', async (clone, entity, where, overrides, options) => {
      const meta = await this.check(entity, [overrides ?? {}], false, options);
      const own = meta ? { $and: [asCondition(meta, where), this.ownership.marks(meta)] } : where;
      return clone(entity, own as typeof where, overrides, options);
    });
  }

  /** Resolves to the entity's metadata if its writes are restricted at this point. */
  private async check(
    entity: EntityName,
    rows: Dictionary[],
    fill: boolean,
    options: WriteOptions = {},
  ): Promise<EntityMetadata | undefined> {
    const guarded = this.guarded.get(this.orm.getMetadata().get(entity));
    if (!guarded || this.scopes.current.across) return undefined;
    const { meta, links } = guarded;

    const marks = this.ownership.marks(meta);
    for (const [property, mark] of Object.entries(marks)) {
      // MikroORM takes a column's name in place of a property's.
      const names = [property, meta.properties[property]!.fieldNames[0]!];
      for (const row of rows) {
        if (fill && names.every((name) => row[name] == null)) row[property] = mark;
        if (names.every((name) => row[name] === undefined || sameId(row[name], mark))) continue;
        throw new CrossTenantWriteError(
          `${meta.className}.${property} was set to another value than the current tenant's.`,
        );
      }
    }
    for (const link of links) {
      if (!(link.name in marks)) await this.checkLink(meta, link, rows, options);
    }
    return meta;
  }

  private async checkLink(
    meta: EntityMetadata,
    link: EntityProperty,
    rows: Dictionary[],
    options: WriteOptions,
  ): Promise<void> {
    const target = link.targetMeta!;
    const properties = link.targetKey ? [link.targetKey] : target.primaryKeys;
    const inBatch = new Set(
      target === meta ? rows.map((row) => String(properties.map((name) => row[name]))) : [],
    );
    const keys = rows
      .map(
        (row): unknown =>
          row[link.name] ?? (link.fieldNames.length === 1 ? row[link.fieldNames[0]!] : undefined),
      )
      .filter((key) => key != null && !isRaw(key))
      .map((key) =>
        Utils.isPlainObject(key) ? properties.map((name) => (key as Dictionary)[name]) : key,
      )
      .filter(
        (key) => !inBatch.has(String(key)) && (link.targetKey || !this.isLoaded(target, key)),
      );
    const type =
      options.convertCustomTypes === false || properties.length > 1
        ? undefined
        : target.properties[properties[0]!]!.customType;
    const stored = type
      ? keys.map((key) => type.convertToDatabaseValue(key, this.orm.em.getPlatform()))
      : keys;
    if (await this.ownership.ownsAll(target, properties, stored, options)) return;
    throw new CrossTenantWriteError(
      `${meta.className}.${link.name} points at a ${target.className} that the current tenant does not have.`,
    );
  }

  private isLoaded(meta: EntityMetadata, key: unknown): boolean {
    const uow = currentUnitOfWork(this.orm);
    const entity = uow.getById(meta.class, key as never) as Dictionary | undefined;
    return (
      entity !== undefined &&
      this.ownership.isMarked(meta, uow.getOriginalEntityData(entity) ?? entity)
    );
  }

  private async checkUpdate<Options extends WriteOptions>(
    entity: EntityName,
    wheres: readonly unknown[],
    rows: Dictionary[],
    options: Options | undefined,
  ): Promise<Options | undefined> {
    const meta = await this.check(entity, rows, options?.upsert === true, options);
    if (!meta || !options?.upsert || levelsOf(meta).length === 0 || this.scopes.none.session)
      return options;

    // With no policy to stop it, an upsert takes over the row that it collides with, and reads it back.
    const marks = this.ownership.marks(meta);
    const targets = wheres
      .filter((where) => where != null)
      .map((where) => asCondition(meta, where))
      .filter(Utils.hasObjectKeys);
    if (
      targets.length > 0 &&
      (await this.ownership.count(meta, { $or: targets, $not: marks }, options)) > 0
    ) {
      throw new CrossTenantWriteError(
        `An upsert of ${meta.className} collides with another tenant's row.`,
      );
    }
    if (options.onConflictAction === 'ignore') return options;
    return {
      ...options,
      onConflictWhere: options.onConflictWhere ? { $and: [options.onConflictWhere, marks] } : marks,
    };
  }
}

function isLink(prop: EntityProperty): boolean {
  const holdsKey =
    prop.kind === ReferenceKind.MANY_TO_ONE ||
    (prop.kind === ReferenceKind.ONE_TO_ONE && prop.owner);
  return (
    holdsKey && !prop.polymorphic && prop.persist !== false && levelsOf(prop.targetMeta!).length > 0
  );
}

function asCondition(meta: EntityMetadata, where: unknown): Dictionary {
  if (Utils.isPlainObject(where)) return where as Dictionary;
  const key = Utils.asArray(where);
  return Object.fromEntries(meta.primaryKeys.map((name, index) => [name, key[index]]));
}
