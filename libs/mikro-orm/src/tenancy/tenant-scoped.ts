import {
  type Dictionary,
  type EntityManager,
  type EntityMetadata,
  MikroORM,
  type PolicyDef,
} from '@mikro-orm/core';
import { Filter } from '@mikro-orm/decorators/legacy';
import { MediatorConfigurationError } from 'nestjs-mediator';
import { declaredMetadata, settingName } from '../mikro-orm-internals.js';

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

/**
 * As the value of an inner level, reaches all of that level's rows within the tenant:
 * `context.run({ tenant: { id, namespaceId: WHOLE_TENANT } }, …)`.
 */
export const WHOLE_TENANT = '*';

export const FILTER = 'tenant_scope';
/** A filter that is never enabled: MikroORM compiles it into the policy, with the column's own type. */
export const POLICY_FILTER = 'tenant_rows';
export const GUARD_POLICY = 'tenant_required';
/** Never set, so reading it is an error: the one way for a policy to raise without a function. */
export const MISSING_TENANT_SETTING = 'mediator.missing_tenant';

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
    if (!/^[a-z]\w*$/i.test(level)) {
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
    Filter({
      name: POLICY_FILTER,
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

/**
 * Makes a missing level an error instead of an empty result, and binds an inner level. It compares
 * the column with an empty string, because the planner evaluates that even when no row would match.
 */
function guardPolicy({ property, level }: Level): PolicyDef {
  const value = `current_setting('${settingName(POLICY_FILTER, level)}', true)`;
  const empty = `left(coalesce(nullif(${value}, ''), current_setting('${MISSING_TENANT_SETTING}')), 0)`;
  return {
    name: `${GUARD_POLICY}_${level}`,
    type: 'restrictive',
    using: (columns) => {
      const column = `"${String(columns[property] ?? property).replaceAll('"', '""')}"::text`;
      const matches = `case when ${value} = '${WHOLE_TENANT}' then true else ${column} = ${value} end`;
      return level === 'id' ? `${column} <> ${empty}` : `${column} <> ${empty} and ${matches}`;
    },
  };
}
