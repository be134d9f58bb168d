import { type Dictionary, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { type ContextKey, MediatorContext } from 'nestjs-mediator';
import { extendManager } from '../mikro-orm-internals.js';
import {
  type Manager,
  keyAmong,
  liftsFilter,
  onEachTable,
  type TableUse,
  unfiltered,
} from './filter-internals.js';
import { schemaOfTarget } from './links.js';
import { Ownership } from './ownership.js';
import { scopeResultCache } from './result-cache.js';
import { Scopes } from './scopes.js';
import { levelsOf } from './tenant-scoped.js';

const COUNTING: ContextKey<boolean> = Symbol('countBy');

/**
 * Puts the tenant into each statement that MikroORM builds. A filter alone misses subqueries, some
 * joins, and the updates and deletes of a flush. Pivot tables have no policy, so it runs with those too.
 */
@Injectable()
export class QueryGuard {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(MediatorContext) context: MediatorContext,
    @Inject(Scopes) private readonly scopes: Scopes,
    @Inject(Ownership) private readonly ownership: Ownership,
  ) {
    scopeResultCache(orm, scopes);
    if (![...orm.getMetadata()].some((meta) => levelsOf(meta).length > 0)) return;
    onEachTable(
      orm,
      (use) => this.bind(use),
      () => context.local(COUNTING) === true,
    );
    extendManager<Manager>(
      orm,
      (Base) =>
        class extends Base {
          override prepareOptions(options: Dictionary): Dictionary {
            const prepared = super.prepareOptions(options);
            return liftsFilter(prepared.filters) ? unfiltered(prepared) : prepared;
          }

          // It takes its builder from em.qb(), as the app does.
          override countBy(entity: unknown, by: unknown, options?: Dictionary): Promise<unknown> {
            return context.withLocal(COUNTING, !liftsFilter(options?.filters), () =>
              super.countBy(entity, by, options),
            );
          }
        },
    );
  }

  private bind(use: TableUse): void {
    const { levels, links } = this.ownership.of(use.meta);
    if (levels.length > 0) {
      for (const [prop, value] of this.ownership.storedMarks(use.meta)) {
        const name = use.name(prop.name);
        if (!use.requires(name, value)) use.narrow({ [name]: value });
      }
    } else if (use.bareLinks && !this.scopes.current.across) {
      // A row of a pivot table is the tenant's if the rows that it links are.
      for (const link of links) {
        const { target: meta, discriminator, properties: keys } = link;
        const own = keyAmong(
          this.orm,
          link.columns.map((column) => use.name(column)),
          { meta, keys, schema: schemaOfTarget(link, use.schema) },
          this.ownership.marks(meta),
        );
        const other = discriminator && {
          [use.name(discriminator.column)]: { $ne: discriminator.value },
        };
        use.narrow(other ? { $or: [other, own] } : own);
      }
    }
  }
}
