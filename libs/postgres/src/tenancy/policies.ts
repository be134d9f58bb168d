// The names here are stored in databases, inside their policies.
import { quoteText } from '../wire/session.js';

/**
 * As the value of an inner level, reaches all of that level's rows within the tenant:
 * `context.run({ tenant: { id, namespaceId: WHOLE_TENANT } }, …)`.
 */
export const WHOLE_TENANT = '*';

export const POLICY_FILTER = 'tenant_rows';
export const GUARD_POLICY = 'tenant_required';
/** Never set, so reading it is an error: the one way for a policy to raise without a function. */
export const MISSING_TENANT_SETTING = 'mediator.missing_tenant';
export const LEVEL_NAME = /^[a-z]\w*$/i;

/** With no length, since a cast to `varchar(8)` would cut two tenants' ids to one. */
const TYPES = ['text', 'varchar', 'citext', 'uuid', 'smallint', 'integer', 'int', 'bigint'];

export function settingOf(level: string): string {
  return `mikro.${POLICY_FILTER}.${level}`;
}

/**
 * Makes a missing level an error instead of an empty result. It compares the column with an empty
 * string, because the planner evaluates that even when no row would match.
 */
export function requireLevel(column: string, level: string): string {
  const value = `nullif(current_setting('${settingOf(level)}', true), '')`;
  return `${column}::text <> left(coalesce(${value}, current_setting('${MISSING_TENANT_SETTING}')), 0)`;
}

/** Options of {@link tenantPolicySql}. */
export interface TenantPolicyOptions {
  table: string;
  /** Default: the first one on the search path that has the table. */
  schema?: string;
  /** Default: `tenant_id`. */
  column?: string;
  /** The column's type, such as `uuid` or `bigint`, with no length. Default: `text`. */
  type?: string;
  /** The key of `context.tenant` that the column must equal. Default: `id`. */
  level?: string;
}

/**
 * The statements that keep a table's rows to their tenant, and make the tenant the column's default.
 * Run them in a migration, and again for a second level. They can run twice.
 */
export function tenantPolicySql({
  table,
  schema,
  column: columnName = 'tenant_id',
  type = 'text',
  level = 'id',
}: TenantPolicyOptions): string[] {
  if (typeof level !== 'string' || !LEVEL_NAME.test(level) || level.length > 40) {
    refuse('level', level, 'Use up to 40 letters, digits and underscores.');
  }
  if (!TYPES.includes(type)) refuse('type', type, `Use one of: ${TYPES.join(', ')}.`);
  const target =
    (schema === undefined ? '' : `${quote('schema', schema)}.`) + quote('table', table);
  const column = quote('column', columnName);
  const setting = `current_setting('${settingOf(level)}', true)`;
  const value = `nullif(nullif(${setting}, ''), '${WHOLE_TENANT}')::${type}`;
  const matches =
    level === 'id'
      ? `${column} = ${value}`
      : `(${setting} = '${WHOLE_TENANT}' or ${column} = ${value})`;

  const guard = `"${GUARD_POLICY}_${level}"`;
  const permit = `create policy "${POLICY_FILTER}" on ${target} using (${matches})`;
  // PostgreSQL joins permissive policies with OR, so only the outermost level gets one.
  const unlessThereIsOne =
    `begin if not exists (select from pg_policy where polrelid = ${quoteText(target)}::regclass ` +
    `and polpermissive and position('${POLICY_FILTER}' in pg_get_expr(polqual, polrelid)) > 0) then ${permit}; end if; end`;
  return [
    `alter table ${target} enable row level security`,
    `alter table ${target} alter column ${column} set default ${value}`,
    `drop policy if exists ${guard} on ${target}`,
    `create policy ${guard} on ${target} as restrictive using (${requireLevel(column, level)}` +
      `${level === 'id' ? '' : ` and ${matches}`})`,
    ...(level === 'id'
      ? [`drop policy if exists "${POLICY_FILTER}" on ${target}`, permit]
      : [`do ${quoteText(unlessThereIsOne)}`]),
  ];
}

function quote(option: string, name: string): string {
  if (
    typeof name !== 'string' ||
    name === '' ||
    name.includes('\0') ||
    Buffer.byteLength(name) > 63
  ) {
    refuse(option, name, 'Use a name of 1 to 63 bytes.');
  }
  return `"${name.replaceAll('"', '""')}"`;
}

function refuse(option: string, value: unknown, fix: string): never {
  throw new TypeError(
    `tenantPolicySql() cannot use ${JSON.stringify(value)} as its ${option}. ${fix}`,
  );
}
