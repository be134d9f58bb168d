/** The options of `MikroOrmMediatorModule.forRoot`. */
export interface MikroOrmMediatorOptions {
  /**
   * Runs the `EntityManager`'s statements as `role`, so that PostgreSQL's policies bind the query
   * builder and raw SQL too. `tenantRoleSql` creates the role.
   */
  rowLevelSecurity?: { role: string };
  /** With `'opt-in'`, only handlers with `@InTransaction` or `@Idempotent` open a transaction. */
  transactional?: 'by-default' | 'opt-in';
  idempotency?: {
    /** How long a key and its result are kept, in ms. Default: 24 hours. */
    retention?: number;
    /** The largest stored result, in bytes of JSON. Default: 262,144. */
    maxBytes?: number;
  };
}

export const ORM_OPTIONS = Symbol('MikroOrmMediatorOptions');

export function problemsOf({
  rowLevelSecurity,
  transactional,
  idempotency,
}: MikroOrmMediatorOptions): string[] {
  const problems: string[] = [];
  const report = (option: string, value: unknown, fix: string): number =>
    problems.push(`MikroOrmMediatorModule's ${option} is ${JSON.stringify(value)}. ${fix}`);
  if (
    rowLevelSecurity !== undefined &&
    (typeof rowLevelSecurity.role !== 'string' || !rowLevelSecurity.role)
  ) {
    report(
      'rowLevelSecurity.role',
      rowLevelSecurity.role,
      'Name a PostgreSQL role, or leave rowLevelSecurity out.',
    );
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
