import { levelsIn, nameOf, type Relation, type RoleFacts } from './catalog.js';
import { GUARD_POLICY } from './policies.js';

/** A table that an ORM's entity maps. With no levels, the entity is meant for all tenants. */
export interface DeclaredTable {
  readonly entity: string;
  readonly levels: readonly string[];
}

const USUAL_COLUMNS = ['tenant_id', 'tenantId'];

export function roleProblem(role: string, facts: RoleFacts | undefined): string | undefined {
  if (!facts) {
    return `The row level security role "${role}" does not exist. Create it with tenantRoleSql().`;
  }
  if (facts.bypasses) {
    return `The role "${role}" is a superuser or has BYPASSRLS, so it would bypass every policy. Use a plain role: see tenantRoleSql().`;
  }
  if (facts.usable) return undefined;
  return `The database user cannot switch to the role "${role}". Run: grant "${role}" to the user.`;
}

export function isScoped(relation: Relation): boolean {
  return levelsIn(relation).length > 0 || relation.policies.some(({ ours }) => ours);
}

/** What is wrong with a table that is meant to keep tenants apart. */
export function scopedTableProblems(
  role: string,
  relation: Relation,
  declared: DeclaredTable | undefined,
): string[] {
  const { enabled, exempt, policies, reachable } = relation;
  const name = nameOf(relation);
  const levels = levelsIn(relation);
  const complete =
    policies.some(({ ours, permissive }) => ours && permissive) &&
    levels.length > 0 &&
    (declared?.levels ?? []).every((level) => levels.includes(level));
  const problems = policies
    .filter(({ ours, permissive }) => permissive && !ours)
    .map(
      (policy) =>
        `The permissive policy "${policy.name}" on ${name} would open other tenants' rows to "${role}". Make it restrictive, or limit it to other roles.`,
    );
  if (!enabled || !complete) {
    problems.push(
      declared
        ? `${declared.entity} is @TenantScoped(), but the table ${name} does not enforce its policies. Generate a migration and run it.`
        : `The table ${name} does not enforce its tenant policies. Run the statements of tenantPolicySql() on it again.`,
    );
  }
  if (exempt) {
    problems.push(
      `The role "${role}" owns the table ${name}, so it would bypass its policies. Use a role that owns nothing: see tenantRoleSql().`,
    );
  }
  if (!reachable) {
    problems.push(
      `The role "${role}" has no right to use the table ${name}, so each query of it would fail. ` +
        `Run the statements of tenantRoleSql() for the schema "${relation.schema}", as the user that owns the table.`,
    );
  }
  return problems;
}

/** The tables, partitions and views through which the role would reach every tenant's rows. */
export function unprotected(relations: readonly Relation[]): Map<Relation, string> {
  const byId = new Map(relations.map((relation) => [relation.id, relation]));
  const guarded = relations.flatMap(({ policies }) =>
    policies.flatMap(({ name, columns }) => (name === `${GUARD_POLICY}_id` ? columns : [])),
  );
  // The table of the tenants themselves is scoped by its `id`, which marks no other table.
  const columns = new Set([...USUAL_COLUMNS, ...guarded.filter((column) => column !== 'id')]);
  const sourcesOf = ({ sources }: Relation): Relation[] =>
    sources.flatMap((id) => byId.get(id) ?? []);
  const readsScoped = (view: Relation, seen = new Set<Relation>()): boolean =>
    !seen.has(view) &&
    sourcesOf(view).some((source) => isScoped(source) || readsScoped(source, seen.add(view)));

  const found = new Map<Relation, string>();
  for (const relation of relations) {
    if (!relation.reachable || relation.invoker || isScoped(relation)) continue;
    const column = relation.columns.find((name) => columns.has(name));
    if (column === undefined && !readsScoped(relation)) continue;
    const [what, fix] = DESCRIPTIONS[relation.kind];
    const why = column === undefined ? 'reads a tenant-scoped table' : `has the column "${column}"`;
    found.set(
      relation,
      `The ${what} ${nameOf(relation)} ${why}, but every tenant can use all of its rows. ` +
        `${fix}, or list it in rowLevelSecurity.except.`,
    );
  }
  return found;
}

const REVOKE = "Revoke the role's rights on it";
const DESCRIPTIONS: Record<Relation['kind'], readonly [what: string, fix: string]> = {
  r: ['table', 'Run the statements of tenantPolicySql() on it'],
  p: ['table', 'Run the statements of tenantPolicySql() on it and on each partition'],
  v: ['view', 'Set its option security_invoker = true'],
  m: ['materialized view', REVOKE],
  f: ['foreign table', REVOKE],
};
