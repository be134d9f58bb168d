export const DEFAULT_SCHEMA = 'mediator_sagas';
export const SCHEMA_NAME = /^[a-z_][a-z0-9_]{0,49}$/;
export const SCHEMA_RULE = 'up to 50 lower-case letters, digits and underscores';

/** Even where a grant reaches the table, SQL that runs as the tenant role sees no row of it. */
const forLoginRole = (table: string): string => `
  alter table ${table} enable row level security;
  create policy login_role on ${table} using (current_user = session_user);`;

/** One entry for each version of the tables. Append; never edit. */
const MIGRATIONS: readonly ((schema: string) => string)[] = [
  (schema) => `
    create table ${schema}.saga_instance (
      id uuid primary key,
      saga text not null,
      key text not null,
      tenant jsonb not null,
      status text,
      format integer not null,
      record json,
      state_version integer,
      state json,
      created_at timestamptz not null default date_trunc('milliseconds', clock_timestamp()),
      idle_since timestamptz
    ) with (fillfactor = 80);
    create index on ${schema}.saga_instance ((tenant -> 'id'), created_at, id);
    create index on ${schema}.saga_instance (key);
    create index on ${schema}.saga_instance (idle_since) where idle_since is not null;
    create table ${schema}.saga_command (
      job_id uuid primary key,
      instance_id uuid not null references ${schema}.saga_instance on delete cascade,
      position integer not null,
      state text not null,
      command json not null,
      undo json
    );
    create index on ${schema}.saga_command (instance_id, state, position);
    create table ${schema}.saga_early_event (
      instance_id uuid not null references ${schema}.saga_instance on delete cascade,
      position bigint generated always as identity,
      event json not null,
      kept_at timestamptz not null default now(),
      primary key (instance_id, position)
    );
    ${['instance', 'command', 'early_event'].map((name) => forLoginRole(`${schema}.saga_${name}`)).join('')}`,
];

export const TABLES_VERSION = MIGRATIONS.length;

/**
 * The SQL that creates or upgrades the sagas' tables, for an app that runs with `migrate: false`.
 * It applies only what is missing, and any number of processes may run it at once.
 */
export function sagasSchemaSql({ schema = DEFAULT_SCHEMA }: { schema?: string } = {}): string[] {
  if (!SCHEMA_NAME.test(schema)) {
    throw new TypeError(
      `sagasSchemaSql's schema is ${JSON.stringify(schema)}. Give ${SCHEMA_RULE}.`,
    );
  }
  const quoted = `"${schema}"`;
  const steps = MIGRATIONS.map(
    (migration, index) => `
      if not exists (select from ${quoted}.saga_version where version = ${index + 1}) then
        ${migration(quoted)}
        insert into ${quoted}.saga_version values (${index + 1});
      end if;`,
  );
  return [
    `do $$ begin
      perform pg_advisory_xact_lock(hashtext('nestjs-mediator:sagas:${schema}'));
      if to_regnamespace('${quoted}') is null then create schema if not exists ${quoted}; end if;
      create table if not exists ${quoted}.saga_version (version integer primary key);
      ${steps.join('')}
    end $$;`,
  ];
}
