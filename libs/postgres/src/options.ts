/** The options that `PostgresModule` and `MikroOrmMediatorModule` share. */
export interface DatabaseOptions {
  /**
   * Runs every statement as `role`, so that PostgreSQL's policies keep it to the context's tenant.
   * `tenantRoleSql` creates the role.
   */
  rowLevelSecurity?: {
    role: string;
    /** Tables and views that have a tenant column and are meant for all: `name` or `schema.name`. */
    except?: readonly string[];
  };
  /** With `'opt-in'`, only handlers with `@InTransaction` or `@Idempotent` open a transaction. */
  transactional?: 'by-default' | 'opt-in';
  idempotency?: {
    /** How long a key and its result are kept, in ms. Default: 24 hours. */
    retention?: number;
    /** The largest stored result, in bytes of JSON. Default: 262,144. */
    maxBytes?: number;
  };
}

export const DATABASE_OPTIONS = Symbol('DatabaseOptions');

export function problemsOf(
  module: string,
  { rowLevelSecurity, transactional, idempotency }: DatabaseOptions,
): string[] {
  const problems: string[] = [];
  const report = (option: string, value: unknown, fix: string): number =>
    problems.push(`${module}'s ${option} is ${JSON.stringify(value)}. ${fix}`);
  if (rowLevelSecurity !== undefined) {
    const { role, except = [] } = rowLevelSecurity ?? {};
    // PostgreSQL takes "none" for the login role.
    if (typeof role !== 'string' || !role || role === 'none') {
      report(
        'rowLevelSecurity.role',
        role,
        'Name a PostgreSQL role, or leave rowLevelSecurity out.',
      );
    }
    if (!Array.isArray(except) || except.some((name) => typeof name !== 'string')) {
      report('rowLevelSecurity.except', except, 'Give a list of table names.');
    }
  }
  if (![undefined, 'by-default', 'opt-in'].includes(transactional)) {
    report('transactional', transactional, "Use 'by-default' or 'opt-in'.");
  }
  for (const [name, value] of Object.entries(idempotency ?? {})) {
    if (value !== undefined && !(Number.isSafeInteger(value) && value > 0)) {
      report(`idempotency.${name}`, value, 'Use a whole number above 0.');
    }
  }
  return problems;
}
