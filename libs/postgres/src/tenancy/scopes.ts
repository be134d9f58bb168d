import { Inject, Injectable } from '@nestjs/common';
import { ACROSS_TENANTS, MediatorContext, type Tenant } from 'nestjs-mediator';
import { DATABASE_OPTIONS, type DatabaseOptions } from '../options.js';
import { Session } from '../wire/session.js';
import { LEVEL_NAME, settingOf } from './policies.js';

/** The rows that code may reach: one tenant's, none, or all. */
export interface Scope {
  readonly key: string;
  readonly tenant: Tenant | undefined;
  readonly across: boolean;
  /** Undefined without row level security. */
  readonly session: Session | undefined;
}

/** Derives the current scope from `MediatorContext`. */
@Injectable()
export class Scopes {
  none: Scope;
  across: Scope;
  readonly hasPolicies: boolean;
  /** Until an entity or a policy has named them, each key of a tenant may be a level. */
  private levels: readonly string[] | undefined;
  private byTenant = new WeakMap<Tenant, Scope>();

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(DATABASE_OPTIONS) private readonly options: DatabaseOptions,
  ) {
    this.hasPolicies = options.rowLevelSecurity !== undefined;
    this.none = this.create(undefined, false);
    this.across = this.create(undefined, true);
  }

  get current(): Scope {
    const { tenant } = this.context;
    if (!tenant) return this.context.local(ACROSS_TENANTS) ? this.across : this.none;
    const scope = this.byTenant.get(tenant);
    if (!scope) return this.remember(tenant);
    // A caller may change one object and use it for the next tenant.
    for (const level of this.levelsOf(tenant)) {
      if (tenant[level] !== scope.tenant![level]) return this.remember(tenant);
    }
    return scope;
  }

  run<Result>({ tenant, across }: Scope, fn: () => Result): Result {
    return this.context.run({ tenant }, () => this.context.withLocal(ACROSS_TENANTS, across, fn));
  }

  addLevels(levels: readonly string[]): void {
    const all = [...new Set([...(this.levels ?? ['id']), ...levels])];
    if (all.length === this.levels?.length) return;
    this.levels = all;
    this.byTenant = new WeakMap();
    this.none = this.create(undefined, false);
    this.across = this.create(undefined, true);
  }

  /** A level of the tenant as the database gets it. Empty if there is none. */
  protected levelValue(tenant: Tenant | undefined, level: string): string {
    const value: unknown = tenant?.[level];
    return isId(value) ? String(value) : '';
  }

  private levelsOf(tenant: Tenant | undefined): readonly string[] {
    if (this.levels) return this.levels;
    const keys = Object.keys(tenant ?? {}).filter((key) => key !== 'id' && LEVEL_NAME.test(key));
    return ['id', ...keys.sort()];
  }

  private remember(tenant: Tenant): Scope {
    const copy = { ...tenant };
    // A spread misses accessors, which an entity in the role of a tenant has.
    for (const level of this.levelsOf(tenant)) {
      if (copy[level] !== tenant[level]) copy[level] = tenant[level];
    }
    const scope = this.create(copy, false);
    this.byTenant.set(tenant, scope).set(copy, scope);
    return scope;
  }

  private create(tenant: Tenant | undefined, across: boolean): Scope {
    const values = this.levelsOf(tenant).map(
      (level) => [level, tenant ? this.levelValue(tenant, level) : ''] as const,
    );
    const key = across ? 'across' : JSON.stringify(values.filter(([, value]) => value !== ''));
    const role = this.options.rowLevelSecurity?.role;
    if (!role) return { key, tenant, across, session: undefined };
    const settings: Record<string, string> = { role: across ? 'none' : role };
    for (const [level, value] of values) settings[settingOf(level)] = value;
    return { key, tenant, across, session: new Session(settings, values[0]![1] !== '') };
  }
}

export function isId(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
}
