import {
  ChangeSetType,
  type EntityManager,
  type EntityMetadata,
  type EntityProperty,
  type EventSubscriber,
  type FlushEventArgs,
  MikroORM,
  wrap,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { CrossTenantWriteError } from '../errors.js';
import { Ownership } from './ownership.js';
import { Scopes } from './scopes.js';
import { levelsOf } from './tenant-scoped.js';

/** Fills the tenant of new entities, and stops a flush that would change another tenant's row. */
@Injectable()
export class FlushGuard implements EventSubscriber {
  constructor(
    @Inject(MikroORM) orm: MikroORM,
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
    if (scoped.length > 0) orm.em.getEventManager().registerSubscriber(this);
  }

  // A flush writes by primary key alone, and em.getReference() makes an entity of any key.
  async onFlush({ em, uow }: FlushEventArgs): Promise<void> {
    if (this.scopes.current.across) return;
    const changed = new Set<object>([...uow.getCollectionUpdates()].map(({ owner }) => owner));
    for (const { entity, type } of uow.getChangeSets()) {
      if (type === ChangeSetType.CREATE) changed.delete(entity);
      else changed.add(entity);
    }

    const unproven = new Map<EntityMetadata, unknown[]>();
    for (const entity of changed) {
      const meta = em.getMetadata().get(entity.constructor as never) as EntityMetadata;
      if (this.ownership.isMarked(meta, uow.getOriginalEntityData(entity))) continue;
      const key = wrap(entity, true).getPrimaryKeys(true)!;
      if (!unproven.has(meta)) unproven.set(meta, []);
      unproven.get(meta)!.push(meta.compositePK ? key : key[0]);
    }
    for (const [meta, keys] of unproven) {
      const place = { ctx: em.getTransactionContext(), schema: em.schema };
      if (await this.ownership.ownsAll(meta, meta.primaryKeys, keys, place)) continue;
      throw new CrossTenantWriteError(
        `A flush would change a ${meta.className} that the current tenant does not have.`,
      );
    }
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
