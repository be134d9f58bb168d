import { type Dictionary, type EntityManager, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext, MissingTenantError, type Tenant } from 'nestjs-mediator';
import { type DatabaseOptions, kernel, WHOLE_TENANT } from 'nestjs-mediator/postgres';
import { pinned } from '../mikro-orm-internals.js';
import { FILTER, type FilterParams, type Level, levelsOf } from './tenant-scoped.js';
import { asPrinted, uuidLevels } from './uuid-levels.js';

/** Knows the entities' levels, and binds entity managers to a scope. */
@Injectable()
export class Scopes extends kernel.Scopes {
  private readonly uuidLevels: ReadonlySet<string>;

  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(MediatorContext) context: MediatorContext,
    @Inject(kernel.DATABASE_OPTIONS) options: DatabaseOptions,
  ) {
    super(context, options);
    this.uuidLevels = uuidLevels(orm.getMetadata());
    this.addLevels([...orm.getMetadata()].flatMap(levelsOf).map(({ level }) => level));
    // Every fork inherits this, so an EntityManager that the mediator did not make is bound too.
    this.bind(orm.em, this.none);
  }

  bind(em: EntityManager, { key }: kernel.Scope): void {
    pinned(em, () =>
      em.setFilterParams(FILTER, { scope: key, condition: this.filter } satisfies FilterParams),
    );
  }

  /** The key of the scope that `em`, or the one it was forked from, is bound to. */
  keyOf(em: EntityManager): string | undefined {
    return pinned(em, () => (em.getFilterParams(FILTER) as FilterParams | undefined)?.scope);
  }

  /** What each scoping property of an entity must equal now. Empty across tenants. */
  required(entity: string, levels: readonly Level[]): Record<string, string> {
    const { tenant, across } = this.current;
    const values: Record<string, string> = {};
    for (const { property, level } of across ? [] : levels) {
      const value = this.levelValue(tenant, level);
      const inner = level !== 'id' && levels.some((each) => each.level === 'id');
      if (value === WHOLE_TENANT && inner) continue;
      if (value === '' || value === WHOLE_TENANT) {
        throw new MissingTenantError(
          `${entity} is @TenantScoped(), but the context has no tenant.${level}. ` +
            'Use it inside context.run({ tenant }, …) or TenantScope.acrossTenants().',
        );
      }
      values[property] = value;
    }
    return values;
  }

  // An inner level's policy compares its column as text.
  protected override levelValue(tenant: Tenant | undefined, level: string): string {
    const value = super.levelValue(tenant, level);
    return this.uuidLevels.has(level) ? asPrinted(value) : value;
  }

  private readonly filter = (
    entity: string,
    levels: readonly Level[],
    boundTo: string,
  ): Dictionary => {
    const condition = this.required(entity, levels);
    if (boundTo === this.current.key) return condition;
    throw new MissingTenantError(
      `${entity} was used through an EntityManager that was made for another tenant, or for none. ` +
        'Use the injected one, or fork it after the tenant is set.',
    );
  };
}
