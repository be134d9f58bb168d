import {
  ChangeSetType,
  type Dictionary,
  type EntityManager,
  type EntityMetadata,
  type EntityName,
  type EntityProperty,
  type EventSubscriber,
  type FlushEventArgs,
  MikroORM,
  Utils,
  wrap,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { CrossTenantWriteError } from 'nestjs-mediator/postgres';
import { extendManager } from '../mikro-orm-internals.js';
import { type Manager, mergesRow } from './filter-internals.js';
import { Ownership } from './ownership.js';
import { Scopes } from './scopes.js';
import { levelsOf } from './tenant-scoped.js';

/** Fills the tenant of new entities, and stops a flush that would change another tenant's row. */
@Injectable()
export class FlushGuard implements EventSubscriber {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Ownership) private readonly ownership: Ownership,
  ) {
    const scoped = [...orm.getMetadata()].filter((meta) => levelsOf(meta).length > 0);
    for (const meta of scoped) {
      for (const { property } of levelsOf(meta)) {
        const prop = meta.properties[property];
        if (prop) prop.onCreate ??= (_entity, em) => this.initialValue(meta, prop, em);
      }
    }
    if (scoped.length === 0) return;
    orm.em.getEventManager().registerSubscriber(this);
    this.watchManager();
  }

  // The statement would leave such a row alone, but in silence. em.getReference() takes any key.
  async onFlush({ em, uow }: FlushEventArgs): Promise<void> {
    if (this.scopes.current.across) return;
    const changed = new Set<object>([...uow.getCollectionUpdates()].map(({ owner }) => owner));
    for (const { entity, type } of uow.getChangeSets()) {
      if (type === ChangeSetType.CREATE) changed.delete(entity);
      else changed.add(entity);
    }

    const unproven: { meta: EntityMetadata; schema: string | undefined; keys: unknown[] }[] = [];
    for (const entity of changed) {
      const wrapped = wrap(entity, true);
      const meta = wrapped.__meta as EntityMetadata;
      if (this.ownership.isProven(meta, entity, uow.getOriginalEntityData(entity))) continue;
      const schema = wrapped.getSchema() ?? em.schema;
      let group = unproven.find((each) => each.meta === meta && each.schema === schema);
      if (!group) unproven.push((group = { meta, schema, keys: [] }));
      group.keys.push(wrapped.getPrimaryKeys(true));
    }
    for (const { meta, schema, keys } of unproven) {
      const place = { ctx: em.getTransactionContext(), schema };
      if (await this.ownership.ownsAll(meta, meta.primaryKeys, keys, place)) continue;
      throw new CrossTenantWriteError(
        `A flush would change a ${meta.className} that the current tenant does not have.`,
      );
    }
  }

  private watchManager(): void {
    const { ownership } = this;
    const withTenant = this.withTenant.bind(this);
    extendManager<Manager>(
      this.orm,
      (Base) =>
        class extends Base {
          override merge(entity: unknown, data?: unknown, options?: Dictionary): object {
            const merged = super.merge(entity, data, options);
            if (!mergesRow(options)) ownership.doubt(merged);
            return merged;
          }

          override create(entity: unknown, data: unknown, options?: Dictionary): object {
            const created = super.create(entity, data, options);
            if (options?.managed) ownership.doubt(created);
            return created;
          }

          override async upsert(
            entity: unknown,
            data?: unknown,
            options?: Dictionary,
          ): Promise<unknown> {
            if (data === undefined) withTenant(this, undefined, entity);
            return super.upsert(entity, data && withTenant(this, entity, data), options);
          }

          override async upsertMany(
            entity: unknown,
            rows?: unknown[],
            options?: Dictionary,
          ): Promise<unknown> {
            if (!rows) for (const each of entity as unknown[]) withTenant(this, undefined, each);
            const filled = rows?.map((row) => withTenant(this, entity, row));
            return super.upsertMany(entity, filled, options);
          }
        },
    );
  }

  /** An upsert picks its unique key from the data that it has, and fills no relation by `onCreate`. */
  private withTenant(em: unknown, type: unknown, data: unknown): unknown {
    const meta = this.orm.getMetadata().find((type ?? data?.constructor) as EntityName);
    if (!meta) return data;
    const given = data as Dictionary;
    const row: Dictionary = Utils.isEntity(data) ? given : { ...given };
    for (const property of Object.keys(this.ownership.marks(meta))) {
      const prop = meta.properties[property]!;
      if (prop.targetMeta && row[prop.fieldNames[0]!] == null)
        row[property] ??= this.initialValue(meta, prop, em as EntityManager);
    }
    return row;
  }

  private initialValue(meta: EntityMetadata, prop: EntityProperty, em: EntityManager): unknown {
    const id = this.ownership.marks(meta)[prop.name];
    if (id === undefined) {
      throw new TypeError(
        `A new ${meta.className} has no ${prop.name}, and the context spans several. Set it.`,
      );
    }
    const { targetMeta } = prop;
    const { runtimeType } = targetMeta?.getPrimaryProp() ?? prop;
    const value =
      runtimeType === 'number' ? Number(id) : runtimeType === 'bigint' ? BigInt(id) : id;
    if (!targetMeta || prop.mapToPk) return value;
    return em.getReference(targetMeta.class, value as never, { wrapped: prop.ref as true });
  }
}
