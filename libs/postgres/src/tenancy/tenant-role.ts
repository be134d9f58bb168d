import { quoteText } from '../wire/session.js';

/** Options of {@link tenantRoleSql}. */
export interface TenantRoleOptions {
  /** The same name as in `rowLevelSecurity.role`. */
  role: string;
  /** The schemas that hold the app's tables. Default: `['public']`. */
  schemas?: readonly string[];
}

/**
 * The statements that create the row level security role and grant it the app's tables, present
 * and future. Run them in a migration, as the user that the app logs in with. They can run twice.
 */
export function tenantRoleSql({ role, schemas = ['public'] }: TenantRoleOptions): string[] {
  const name = quoteName(role);
  // Roles belong to the cluster, so another database's migration may create this one meanwhile.
  const create =
    `begin if not exists (select from pg_roles where rolname = ${quoteText(role)}) then create role ${name} nologin; end if; ` +
    'exception when duplicate_object or unique_violation then null; end';
  const join =
    `begin if not pg_has_role(${quoteText(role)}, case when current_setting('server_version_num')::int < 160000 then 'member' else 'set' end) ` +
    `then grant ${name} to current_user; end if; end`;
  return [
    `do ${quoteText(create)}`,
    `do ${quoteText(join)}`,
    ...schemas.map(quoteName).flatMap((schema) => [
      `grant usage on schema ${schema} to ${name}`,
      // Not `all`: TRUNCATE ignores policies.
      `grant select, insert, update, delete on all tables in schema ${schema} to ${name}`,
      `grant usage on all sequences in schema ${schema} to ${name}`,
      `alter default privileges in schema ${schema} grant select, insert, update, delete on tables to ${name}`,
      `alter default privileges in schema ${schema} grant usage on sequences to ${name}`,
    ]),
  ];
}

function quoteName(name: string): string {
  if (typeof name !== 'string' || !/^[\w.$ -]{1,63}$/.test(name)) {
    throw new TypeError(
      `tenantRoleSql() cannot use ${JSON.stringify(name)} as a name. Use 1 to 63 letters, digits, spaces and "_.$-".`,
    );
  }
  return `"${name}"`;
}
