import type { SqlConnection } from 'nestjs-mediator';
import { GUARD_POLICY, POLICY_FILTER } from './policies.js';

export interface RoleFacts {
  bypasses: boolean;
  usable: boolean;
}

/** A table or view, as the tenant role meets it. */
export interface Relation {
  id: string;
  schema: string;
  table: string;
  /** As in `pg_class.relkind`. */
  kind: 'r' | 'p' | 'v' | 'm' | 'f';
  /** The name under which the caller asked for it. */
  asked: string | null;
  columns: string[];
  enabled: boolean;
  reachable: boolean;
  /** Whether the role owns it, and so skips its policies. */
  exempt: boolean;
  loginExempt: boolean;
  /** For a view: whether it runs with the rights of its reader. */
  invoker: boolean;
  /** For a view: the ids of what it reads. */
  sources: string[];
  policies: Policy[];
}

interface Policy {
  name: string;
  permissive: boolean;
  ours: boolean;
  columns: string[];
}

const ROLE = `
  select rolsuper or rolbypassrls as bypasses,
    pg_has_role(session_user, oid, case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) as usable
  from pg_roles where rolname = $1`;

// As one JSON text, which no type parser of the app's changes.
const RELATIONS = `
  select coalesce(json_agg(json_build_object(
    'id', c.oid::text, 'schema', nspname, 'table', relname, 'kind', relkind, 'asked', asked.name,
    'columns', array(select attname from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped),
    'enabled', relrowsecurity,
    'reachable', has_schema_privilege($1, n.oid, 'usage')
      and (has_any_column_privilege($1, c.oid, 'select, insert, update') or has_table_privilege($1, c.oid, 'delete')),
    'exempt', pg_has_role($1, relowner, 'usage') and not relforcerowsecurity,
    'loginExempt', pg_has_role(relowner, 'usage') and not relforcerowsecurity
      or (select rolsuper or rolbypassrls from pg_roles where rolname = current_user),
    'invoker', exists (select from pg_options_to_table(reloptions) where option_name = 'security_invoker' and option_value ~* '^(t|y|on|1)'),
    'sources', array(
      select distinct refobjid::text from pg_rewrite r join pg_depend on classid = 'pg_rewrite'::regclass and objid = r.oid
      where ev_class = c.oid and refclassid = 'pg_class'::regclass and refobjid <> c.oid),
    'policies', array(
      select json_build_object('name', polname, 'permissive', polpermissive,
        'ours', coalesce(position($3 in pg_get_expr(polqual, polrelid)) > 0, false),
        'columns', array(
          select attname from pg_depend join pg_attribute on attrelid = refobjid and attnum = refobjsubid
          where classid = 'pg_policy'::regclass and objid = p.oid))
      from pg_policy p
      where polrelid = c.oid
        and exists (select from unnest(polroles) as member where case when member = 0 then true else pg_has_role($1, member, 'usage') end))
  ) order by nspname, relname), '[]')::text as relations
  from pg_class c
  join pg_namespace n on n.oid = relnamespace
  left join unnest($2::text[]) as asked (name) on to_regclass(asked.name) = c.oid
  where relkind in ('r', 'p', 'v', 'm', 'f') and nspname !~ '^(pg_|information_schema$)'`;

export async function readRole(
  database: SqlConnection,
  role: string,
): Promise<RoleFacts | undefined> {
  return (await database.executeSql(ROLE, [role])).rows[0] as RoleFacts | undefined;
}

export async function readRelations(
  database: SqlConnection,
  role: string,
  asked: readonly string[],
): Promise<Relation[]> {
  const { rows } = await database.executeSql(RELATIONS, [role, asked, POLICY_FILTER]);
  return JSON.parse((rows[0] as { relations: string }).relations) as Relation[];
}

/** The levels that a table's policies require. */
export function levelsIn({ policies }: Relation): string[] {
  return policies.flatMap(({ name }) =>
    name.startsWith(`${GUARD_POLICY}_`) ? name.slice(GUARD_POLICY.length + 1) : [],
  );
}

export function nameOf({ schema, table }: Relation): string {
  return `"${schema}"."${table}"`;
}
