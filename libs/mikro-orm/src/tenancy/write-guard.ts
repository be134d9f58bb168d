import {
  type Dictionary,
  type EntityMetadata,
  type EntityName,
  isRaw,
  MikroORM,
  QueryHelper,
  type UpsertOptions,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { CrossTenantWriteError, kernel } from 'nestjs-mediator/postgres';
import { currentUnitOfWork, driverOf } from '../mikro-orm-internals.js';
import { narrowBatchUpdate } from './filter-internals.js';
import { keysIn, type Link, schemaOfTarget } from './links.js';
import { Ownership, type Place, sameId } from './ownership.js';
import { Scopes } from './scopes.js';
import { levelsOf } from './tenant-scoped.js';
import { collision, conflictTargets } from './upserts.js';

type WriteOptions = Place &
  Pick<UpsertOptions<object>, 'onConflictAction' | 'onConflictFields' | 'onConflictWhere'> & {
    upsert?: boolean;
    convertCustomTypes?: boolean;
  };

/** Checks the data of every insert and update that the ORM makes, flushed or native. */
@Injectable()
export class WriteGuard {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Ownership) private readonly ownership: Ownership,
  ) {
    if ([...orm.getMetadata()].some((meta) => levelsOf(meta).length > 0)) this.install();
  }

  private install(): void {
    const driver = driverOf(this.orm);
    kernel.intercept(driver, 'nativeInsert', async (insert, entity, data, options) => {
      await this.check(entity, [data], true, options);
      return insert(entity, data, options);
    });
    kernel.intercept(driver, 'nativeInsertMany', async (insert, entity, rows, options, ...rest) => {
      await this.check(entity, rows, true, options);
      return insert(entity, rows, options, ...rest);
    });
    kernel.intercept(driver, 'nativeUpdate', async (update, entity, where, data, given) => {
      const options = await this.checkUpdate(entity, [where], [data], given);
      return this.requireAll(entity, 1, given, await update(entity, where, data, options));
    });
    kernel.intercept(
      driver,
      'nativeUpdateMany',
      async (update, entity, wheres, rows, given, transform) => {
        const options = await this.checkUpdate(entity, wheres, rows, given);
        const result = await update(entity, wheres, rows, options, (sql, params) => {
          const marks = this.ownership.storedMarks(this.orm.getMetadata().get(entity));
          const columns = Object.fromEntries(marks.map(([prop, id]) => [prop.fieldNames[0]!, id]));
          const narrowed = narrowBatchUpdate(sql, params, columns);
          return transform ? transform(narrowed, params) : narrowed;
        });
        return this.requireAll(entity, rows.length, given, result);
      },
    );
    kernel.intercept(driver, 'nativeClone', async (clone, entity, where, overrides, options) => {
      await this.check(entity, [overrides ?? {}], false, options);
      return clone(entity, where, overrides, options);
    });
  }

  private async check(
    entity: EntityName,
    rows: Dictionary[],
    fill: boolean,
    options: WriteOptions = {},
    wheres: readonly unknown[] = [],
  ): Promise<void> {
    if (this.scopes.current.across) return;
    const meta = this.orm.getMetadata().get(entity) as EntityMetadata;

    const marks = this.ownership.marks(meta);
    for (const [property, mark] of Object.entries(marks)) {
      const prop = meta.properties[property]!;
      // MikroORM takes a column's name in place of a property's.
      const names = [property, prop.fieldNames[0]!];
      for (const row of rows) {
        if (fill && names.every((name) => row[name] == null)) row[property] = mark;
        if (names.every((name) => row[name] === undefined || sameId(prop, row[name], mark)))
          continue;
        throw new CrossTenantWriteError(
          `${meta.className}.${property} was set to another value than the current tenant's.`,
        );
      }
    }

    const keys = new Map<Link, unknown[]>();
    rows.forEach((row, index) => {
      for (const link of this.linksIn(meta, row, wheres[index], options)) {
        const given = link.prop.name in marks ? [] : keysIn(row, link);
        if (given.length === 0) continue;
        if (!keys.has(link)) keys.set(link, []);
        keys.get(link)!.push(...given);
      }
    });
    for (const [link, each] of keys) await this.checkLink(link, each, fill ? rows : [], options);
  }

  /** A flush writes all classes of a single table in one batch, under the class of its first row. */
  private linksIn(
    meta: EntityMetadata,
    row: Dictionary,
    where: unknown,
    { schema }: Place,
  ): readonly Link[] {
    const { root } = meta;
    if (root.inheritanceType !== 'sti') return this.ownership.of(meta).links;
    const type = root.discriminatorMap?.[row[root.discriminatorColumn!] as string];
    const key = Utils.extractPK(where, root);
    const loaded = key && currentUnitOfWork(this.orm).getById(root.class, key as never, schema);
    const own: EntityMetadata = type
      ? this.orm.getMetadata().get(type)
      : loaded
        ? wrap(loaded, true).__meta
        : meta;
    const siblings = this.ownership.of(root).links.filter(({ prop }) => !own.properties[prop.name]);
    return [...this.ownership.of(own).links, ...siblings];
  }

  private async checkLink(
    link: Link,
    keys: readonly unknown[],
    inserted: readonly Dictionary[],
    options: WriteOptions,
  ): Promise<void> {
    const { source, prop, target, properties } = link;
    const schema = schemaOfTarget(link, options.schema);
    const inBatch = new Set(
      (target.root === source.root ? inserted : []).map((row) =>
        String(properties.map((name) => row[name])),
      ),
    );
    const unproven = keys.filter(
      (key) => !inBatch.has(String(key)) && (prop.targetKey || !this.isLoaded(target, key, schema)),
    );
    const type =
      options.convertCustomTypes === false || properties.length > 1
        ? undefined
        : target.properties[properties[0]!]!.customType;
    const stored = type
      ? unproven.map((key) => type.convertToDatabaseValue(key, this.orm.em.getPlatform()))
      : unproven;
    if (await this.ownership.ownsAll(target, properties, stored, { ctx: options.ctx, schema }))
      return;
    throw new CrossTenantWriteError(
      `${source.className}.${prop.name} points at a ${target.className} that the current tenant does not have.`,
    );
  }

  private isLoaded(meta: EntityMetadata, key: unknown, schema: string | undefined): boolean {
    const uow = currentUnitOfWork(this.orm);
    const entity = uow.getById(meta.class, key as never, schema) as Dictionary | undefined;
    return (
      entity !== undefined &&
      this.ownership.isProven(meta, entity, uow.getOriginalEntityData(entity) ?? entity)
    );
  }

  /** A conflict target in SQL cannot be checked ahead, and the statement skips a foreign row. */
  private requireAll<Result extends { affectedRows: number }>(
    entity: EntityName,
    count: number,
    options: WriteOptions | undefined,
    result: Result,
  ): Result {
    if (!isRaw(options?.onConflictFields) || result.affectedRows >= count) return result;
    if (options.onConflictWhere || options.onConflictAction === 'ignore') return result;
    const meta = this.orm.getMetadata().get(entity) as EntityMetadata;
    if (!Utils.hasObjectKeys(this.ownership.marks(meta))) return result;
    throw collision(meta);
  }

  private async checkUpdate<Options extends WriteOptions>(
    entity: EntityName,
    wheres: readonly unknown[],
    rows: Dictionary[],
    options: Options | undefined,
  ): Promise<Options | undefined> {
    await this.check(entity, rows, options?.upsert === true, options, wheres);
    if (!options?.upsert || this.scopes.hasPolicies) return options;
    const meta = this.orm.getMetadata().get(entity) as EntityMetadata;
    const marks = this.ownership.marks(meta);
    if (!Utils.hasObjectKeys(marks)) return options;

    // With no policy to stop it, an upsert takes over the row that it collides with.
    const targets = conflictTargets(meta, wheres, rows, options);
    const where = QueryHelper.processWhere<Dictionary>({
      where: { $or: targets },
      entityName: meta.class,
      metadata: this.orm.getMetadata(),
      platform: this.orm.em.getPlatform(),
      convertCustomTypes: options.convertCustomTypes !== false,
    });
    const foreign = { $and: [where, { $not: marks }] };
    if (targets.length > 0 && (await this.ownership.count(meta.root, foreign, options)) > 0) {
      throw collision(meta);
    }
    if (options.onConflictAction === 'ignore') return options;
    return {
      ...options,
      onConflictWhere: options.onConflictWhere ? { $and: [options.onConflictWhere, marks] } : marks,
    };
  }
}
