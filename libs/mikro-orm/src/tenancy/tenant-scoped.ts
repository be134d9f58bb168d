import {
  type Dictionary,
  type EntityManager,
  type EntityMetadata,
  MikroORM,
  type PolicyDef,
} from '@mikro-orm/core';
import { Filter } from '@mikro-orm/decorators/legacy';
import { MediatorConfigurationError } from 'nestjs-mediator';
import { kernel, WHOLE_TENANT } from 'nestjs-mediator/postgres';
import { declaredMetadata } from '../mikro-orm-internals.js';

/** Options of {@link TenantScoped}. */
export interface TenantScopedOptions {
  /** The property that holds the tenant's id: a scalar or a many-to-one relation. Default: `tenantId`. */
  property?: string;
  /** The key of `context.tenant` that the property must equal. Default: `id`. */
  level?: string;
}

export type Level = Required<TenantScopedOptions>;

/** What the module gives each `EntityManager` as parameters of the filter. */
export interface FilterParams {
  readonly scope: string;
  condition(entity: string, levels: readonly Level[], scope: string): Dictionary;
}

export const FILTER = 'tenant_scope';

const LEVELS = 'nestjs-mediator:tenant-levels';
/** Where the core looks, on the class of each provider, for decorators that need a module. */
const NEEDS = 'nestjs-mediator:held-decorators';

/**
 * Binds an entity to the tenant in `MediatorContext`: fills the property on insert, filters reads,
 * refuses writes to other tenants' rows and declares a row level security policy.
 * Repeat it for a second level.
 */
export function TenantScoped({
  property = 'tenantId',
  level = 'id',
}: TenantScopedOptions = {}): ClassDecorator {
  return (target) => {
    const earlier = (Reflect.getMetadata(LEVELS, target) ?? []) as Level[];
    if (!kernel.LEVEL_NAME.test(level)) {
      throw new MediatorConfigurationError([
        `${target.name} has @TenantScoped({ level: ${JSON.stringify(level)} }), which cannot name a PostgreSQL setting. ` +
          'Use letters, digits and underscores.',
      ]);
    }
    if (earlier.some((other) => other.level === level || other.property === property)) {
      throw new MediatorConfigurationError([
        `${target.name} has @TenantScoped() twice for the level "${level}" or the property "${property}". ` +
          'Give each its own level and property.',
      ]);
    }
    const levels = [...earlier, { property, level }].sort((a, b) => (a.level < b.level ? -1 : 1));
    Reflect.defineMetadata(LEVELS, levels, target);

    Reflect.defineMetadata(NEEDS, needsOf, MikroORM);

    const entity = target as never;
    // PostgreSQL joins permissive policies with OR, so only the outermost level gets one.
    const outermost = levels.find((each) => each.level === 'id') ?? levels[0]!;
    // It is never enabled: MikroORM compiles it into the policy, with the column's own type.
    Filter({
      name: kernel.POLICY_FILTER,
      rls: true,
      default: false,
      cond: (args: Dictionary) => ({ [outermost.property]: args[outermost.level] }),
    })(entity);
    Filter({
      name: FILTER,
      default: true,
      args: false,
      cond: (_args, _type, em, _options, name) => condition(em, name ?? target.name, levels),
    })(entity);
    declaredMetadata(target).policies.push(guardPolicy({ property, level }));
  };
}

/** The levels that an entity is scoped by, inherited ones included. */
export function levelsOf(meta: EntityMetadata): readonly Level[] {
  return ((meta.class && Reflect.getMetadata(LEVELS, meta.class)) ?? []) as Level[];
}

function needsOf(orm: MikroORM): { owner: string; decorator: string; requires: string }[] {
  // One entity is enough to name the module.
  const owner = [...orm.getMetadata()].find((meta) => levelsOf(meta).length > 0)?.className;
  return owner ? [{ owner, decorator: '@TenantScoped()', requires: 'MikroOrmMediatorModule' }] : [];
}

function condition(em: EntityManager, entity: string, levels: readonly Level[]): Dictionary {
  const params = em.getFilterParams(FILTER) as FilterParams | undefined;
  if (!params) {
    throw new MediatorConfigurationError([
      `${entity} is @TenantScoped(), but nothing tells this EntityManager the tenant. ` +
        'Import MikroOrmMediatorModule.forRoot() beside MikroOrmModule.',
    ]);
  }
  return params.condition(entity, levels, params.scope);
}

/** Requires the level, and binds an inner one. A change to this text makes MikroORM write a migration. */
function guardPolicy({ property, level }: Level): PolicyDef {
  const value = `current_setting('${kernel.settingOf(level)}', true)`;
  return {
    name: `${kernel.GUARD_POLICY}_${level}`,
    type: 'restrictive',
    using: (columns) => {
      const column = `"${String(columns[property] ?? property).replaceAll('"', '""')}"`;
      const required = kernel.requireLevel(column, level);
      const matches = `case when ${value} = '${WHOLE_TENANT}' then true else ${column}::text = ${value} end`;
      return level === 'id' ? required : `${required} and ${matches}`;
    },
  };
}
