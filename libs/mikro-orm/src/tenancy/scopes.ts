import {
  type Dictionary,
  type EntityManager,
  MikroORM,
  type SessionContext,
} from '@mikro-orm/core';
import { Inject, Injectable } from '@nestjs/common';
import { ACROSS_TENANTS, MediatorContext, MissingTenantError, type Tenant } from 'nestjs-mediator';
import { pinned, settingName } from '../mikro-orm-internals.js';
import { type MikroOrmMediatorOptions, ORM_OPTIONS } from '../options.js';
import {
  FILTER,
  type FilterParams,
  type Level,
  levelsOf,
  POLICY_FILTER,
  WHOLE_TENANT,
} from './tenant-scoped.js';

/** The PostgreSQL settings, the role among them, under which a scope's statements run. */
export interface Session {
  readonly key: string;
  readonly variables: Readonly<Record<string, string>>;
  readonly hasTenant: boolean;
}

/** The rows that code may reach: one tenant's, none, or all. */
export interface Scope {
  readonly key: string;
  readonly tenant: Tenant | undefined;
  readonly across: boolean;
  /** Undefined without row level security. */
  readonly session: Session | undefined;
}

/** Derives the current scope from `MediatorContext`, and binds entity managers to one. */
@Injectable()
export class Scopes {
  readonly none: Scope;
  readonly across: Scope;
  private readonly levels: readonly string[];
  private readonly byTenant = new WeakMap<Tenant, Scope>();

  constructor(
    @Inject(MikroORM) orm: MikroORM,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(ORM_OPTIONS) private readonly options: MikroOrmMediatorOptions,
  ) {
    const declared = [...orm.getMetadata()].flatMap(levelsOf).map(({ level }) => level);
    this.levels = [...new Set(['id', ...declared])];
    this.none = this.create(undefined, false);
    this.across = this.create(undefined, true);
    // Every fork inherits this, so an EntityManager that the mediator did not make is bound too.
    this.bind(orm.em, this.none);
  }

  get current(): Scope {
    const { tenant } = this.context;
    if (!tenant) return this.context.local(ACROSS_TENANTS) ? this.across : this.none;
    const scope = this.byTenant.get(tenant);
    if (!scope) return this.remember(tenant);
    // A caller may change one object and use it for the next tenant.
    for (const level of this.levels) {
      if (tenant[level] !== scope.tenant![level]) return this.remember(tenant);
    }
    return scope;
  }

  run<Result>({ tenant, across }: Scope, fn: () => Result): Result {
    return this.context.run({ tenant }, () => this.context.withLocal(ACROSS_TENANTS, across, fn));
  }

  bind(em: EntityManager, { key, session }: Scope): void {
    pinned(em, () => {
      em.setFilterParams(FILTER, { scope: key, condition: this.filter } satisfies FilterParams);
      if (session) em.setSessionContext({ variables: session.variables });
    });
  }

  /** The key of the scope that `em`, or the one it was forked from, is bound to. */
  keyOf(em: EntityManager): string | undefined {
    return pinned(em, () => (em.getFilterParams(FILTER) as FilterParams | undefined)?.scope);
  }

  /** This library's part of a session context that may hold the app's own variables too. */
  sessionIn(context: SessionContext | undefined): Session | undefined {
    const names = Object.keys(this.none.session?.variables ?? {});
    if (names.length === 0) return undefined;
    return toSession(
      Object.fromEntries(names.map((name) => [name, String(context?.variables?.[name] ?? '')])),
    );
  }

  /** What each scoping property of an entity must equal now. Empty across tenants. */
  required(entity: string, levels: readonly Level[]): Record<string, string> {
    const { tenant, across } = this.current;
    const values: Record<string, string> = {};
    for (const { property, level } of across ? [] : levels) {
      const value = valueOf(tenant, level);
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

  private remember(tenant: Tenant): Scope {
    const copy = { ...tenant };
    // A spread misses accessors, which an entity in the role of a tenant has.
    for (const level of this.levels) {
      if (copy[level] !== tenant[level]) copy[level] = tenant[level];
    }
    const scope = this.create(copy, false);
    this.byTenant.set(tenant, scope).set(copy, scope);
    return scope;
  }

  private create(tenant: Tenant | undefined, across: boolean): Scope {
    const values = this.levels.map((level) => valueOf(tenant, level));
    const key = across ? 'across' : JSON.stringify(values);
    const role = this.options.rowLevelSecurity?.role;
    if (!role) return { key, tenant, across, session: undefined };
    // As a setting, the role takes no statement of its own. "none" is the login role.
    const variables: Record<string, string> = { role: across ? 'none' : role };
    this.levels.forEach(
      (level, index) => (variables[settingName(POLICY_FILTER, level)] = values[index]!),
    );
    return { key, tenant, across, session: toSession(variables) };
  }
}

function toSession(variables: Record<string, string>): Session {
  const hasTenant = variables[settingName(POLICY_FILTER, 'id')] !== '';
  return { key: JSON.stringify(Object.values(variables)), variables, hasTenant };
}

function valueOf(tenant: Tenant | undefined, level: string): string {
  const value: unknown = tenant?.[level];
  return isId(value) ? String(value) : '';
}

export function isId(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
}
