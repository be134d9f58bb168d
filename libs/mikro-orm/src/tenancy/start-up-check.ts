import { type EntityMetadata, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { MediatorConfigurationError, SqlDatabase } from 'nestjs-mediator';
import { type MikroOrmMediatorOptions, ORM_OPTIONS } from '../options.js';
import { FILTER, GUARD_POLICY, levelsOf, POLICY_FILTER } from './tenant-scoped.js';

interface RoleFacts {
  bypasses: boolean;
  usable: boolean;
}

interface TableFacts {
  name: string;
  enabled: boolean;
  exempt: boolean;
  policies: { name: string; permissive: boolean; ours: boolean }[];
}

const ROLE = `
  select rolsuper or rolbypassrls as bypasses,
    pg_has_role(session_user, oid, case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) as usable
  from pg_roles where rolname = $1`;

const TABLES = `
  select name, relrowsecurity as enabled,
    pg_has_role($1, relowner, 'usage') and not relforcerowsecurity as exempt,
    (select coalesce(json_agg(json_build_object(
        'name', polname, 'permissive', polpermissive,
        'ours', position($3 in pg_get_expr(polqual, polrelid)) > 0)), '[]')
      from pg_policy
      where polrelid = pg_class.oid
        and exists (select from unnest(polroles) as member where case when member = 0 then true else pg_has_role($1, member, 'usage') end)
    ) as policies
  from unnest($2::text[]) as name join pg_class on pg_class.oid = to_regclass(name)`;

/** Stops an app whose entities or database would not keep tenants apart as it declares. */
@Injectable()
export class StartUpCheck implements OnApplicationBootstrap {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(SqlDatabase) private readonly database: SqlDatabase,
    @Inject(ORM_OPTIONS) private readonly options: MikroOrmMediatorOptions,
  ) {
    // At once, since nothing would filter these reads in a testing module that was only compiled.
    const problems = [...orm.getMetadata()]
      .filter((meta) => levelsOf(meta).length > 0 && !meta.filters[FILTER])
      .map(
        ({ className }) =>
          `${className} is @TenantScoped(), but defineEntity() or an EntitySchema maps it, and those ignore decorators. Map it with @Entity().`,
      );
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
  }

  // Late, so that migrations which run in onModuleInit come first.
  async onApplicationBootstrap(): Promise<void> {
    const scoped = [...this.orm.getMetadata()].filter((meta) => levelsOf(meta).length > 0);
    const role = this.options.rowLevelSecurity?.role;
    const problems = [
      ...scoped.flatMap(entityProblems),
      ...(role ? await this.databaseProblems(role, scoped) : []),
    ];
    if (problems.length > 0) throw new MediatorConfigurationError(problems);
  }

  private async databaseProblems(role: string, scoped: EntityMetadata[]): Promise<string[]> {
    if (this.orm.config.get('sessionContext') === 'connection') {
      return [
        "rowLevelSecurity sets the tenant for each transaction. Remove MikroORM's sessionContext: 'connection'.",
      ];
    }
    const [facts] = (await this.database.executeSql(ROLE, [role])).rows as RoleFacts[];
    if (!facts)
      return [
        `The row level security role "${role}" does not exist. Create it with tenantRoleSql().`,
      ];
    if (facts.bypasses) {
      return [
        `The role "${role}" is a superuser or has BYPASSRLS, so it would bypass every policy. Use a plain role: see tenantRoleSql().`,
      ];
    }
    const problems = facts.usable
      ? []
      : [
          `The database user cannot switch to the role "${role}". Run: grant "${role}" to the user.`,
        ];

    const entities = new Map(
      scoped.filter((meta) => !meta.virtual).map((meta) => [this.tableOf(meta), meta]),
    );
    const { rows } = await this.database.executeSql(TABLES, [
      role,
      [...entities.keys()],
      POLICY_FILTER,
    ]);
    return [
      ...problems,
      ...(rows as TableFacts[]).flatMap((table) =>
        tableProblems(role, table, entities.get(table.name)!),
      ),
    ];
  }

  private tableOf(meta: EntityMetadata): string {
    const schema = (meta.schema === '*' ? undefined : meta.schema) ?? this.orm.config.get('schema');
    return [schema, meta.tableName]
      .flatMap((name) => (name ? `"${name.replaceAll('"', '""')}"` : []))
      .join('.');
  }
}

function entityProblems(meta: EntityMetadata): string[] {
  return levelsOf(meta).flatMap(({ property, level }) => {
    if (meta.properties[property]?.fieldNames?.length !== 1) {
      return `${meta.className} is @TenantScoped() on "${property}", which is not a property with one column. Add it, or pass { property }.`;
    }
    const declared = meta.root.policies.some(({ name }) => name === `${GUARD_POLICY}_${level}`);
    return declared
      ? []
      : `@Entity({ policies }) on ${meta.className} replaces the tenant's policy. Put @TenantScoped() above @Entity().`;
  });
}

function tableProblems(
  role: string,
  { name, enabled, exempt, policies }: TableFacts,
  meta: EntityMetadata,
): string[] {
  const has = (wanted: string): boolean => policies.some((policy) => policy.name === wanted);
  const complete =
    policies.some(({ ours, permissive }) => ours && permissive) &&
    levelsOf(meta).every(({ level }) => has(`${GUARD_POLICY}_${level}`));
  const problems = policies
    .filter(({ ours, permissive }) => permissive && !ours)
    .map(
      (policy) =>
        `The permissive policy "${policy.name}" on ${name} would open other tenants' rows to "${role}". Make it restrictive, or limit it to other roles.`,
    );
  if (!enabled || !complete) {
    problems.push(
      `${meta.className} is @TenantScoped(), but the table ${name} does not enforce its policies. Generate a migration and run it.`,
    );
  }
  if (exempt) {
    problems.push(
      `The role "${role}" owns the table ${name}, so it would bypass its policies. Use a role that owns nothing: see tenantRoleSql().`,
    );
  }
  return problems;
}
