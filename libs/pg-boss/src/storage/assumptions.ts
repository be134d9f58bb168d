import { MediatorConfigurationError, type SqlConnection } from 'nestjs-mediator';

const TIME = 'timestamp with time zone';

/** What the `*-internals.ts` files read and write in pg-boss's tables. */
const COLUMNS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  job: {
    id: 'uuid',
    name: 'text',
    priority: 'integer',
    data: 'jsonb',
    output: 'jsonb',
    state: 'job_state',
    retry_count: 'integer',
    retry_limit: 'integer',
    retry_delay: 'integer',
    group_id: 'text',
    group_tier: 'text',
    created_on: TIME,
    start_after: TIME,
    started_on: TIME,
    completed_on: TIME,
    keep_until: TIME,
    heartbeat_on: TIME,
    heartbeat_seconds: 'integer',
    blocked: 'boolean',
    blocking: 'boolean',
    pending_dependencies: 'integer',
  },
  job_dependency: {
    parent_name: 'text',
    parent_id: 'uuid',
    child_name: 'text',
    child_id: 'uuid',
  },
  queue: { name: 'text', paused_on: TIME },
  schedule: { key: 'text', sent_on: TIME },
};

/** Statements compare states with `<`, so their order counts too. */
const STATES = 'created, retry, active, completed, cancelled, failed';

/** Refuses tables that another release of pg-boss has changed under this library's statements. */
export async function checkAssumptions(db: SqlConnection, schema: string): Promise<void> {
  const { rows } = await db.executeSql(
    `select 'the column ' || c.relname || '.' || a.attname || ' of type '
       || case when t.typtype = 'e' then t.typname::text else format_type(t.oid, null) end as fact
     from pg_attribute a join pg_class c on c.oid = a.attrelid join pg_type t on t.oid = a.atttypid
     where c.relnamespace = to_regnamespace($1) and c.relname = any ($2::text[]) and a.attnum > 0
     union all
     select 'the job states ' || string_agg(enumlabel::text, ', ' order by enumsortorder)
     from pg_enum where enumtypid = to_regtype($1 || '.job_state')
     union all
     select 'the function job_now()' where to_regprocedure($1 || '.job_now()') is not null`,
    [schema, Object.keys(COLUMNS)],
  );
  const facts = new Set((rows as { fact: string }[]).map(({ fact }) => fact));
  const missing = [
    ...Object.entries(COLUMNS).flatMap(([table, columns]) =>
      Object.entries(columns).map(([name, type]) => `the column ${table}.${name} of type ${type}`),
    ),
    `the job states ${STATES}`,
    'the function job_now()',
  ].filter((fact) => !facts.has(fact));
  if (missing.length === 0) return;
  throw new MediatorConfigurationError([
    `pg-boss's tables in the schema "${schema}" are not as this release of nestjs-mediator expects. ` +
      `It needs ${missing.join('; ')}. Upgrade nestjs-mediator, or go back to the pg-boss that last worked.`,
  ]);
}
