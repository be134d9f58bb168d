import { shown, type SqlConnection } from 'nestjs-mediator';
import { SCHEMA_NAME } from '../options/option-rules.js';
import { failedJobsIndexSql } from './job-table-internals.js';
import { constructionSql } from './pg-boss-internals.js';

/** One entry for each version of this library's own tables. Append; never edit. */
const MIGRATIONS: readonly ((schema: string) => string)[] = [
  (schema) => `
    create table ${schema}.mediator_queue (name text primary key);
    create table ${schema}.mediator_receipt (
      job_id uuid primary key,
      queue text not null,
      created_on timestamptz not null default now()
    );
    create index on ${schema}.mediator_receipt using brin (created_on);
    create table ${schema}.mediator_unique_key (
      key text primary key,
      job_id uuid not null,
      queue text not null,
      held_until timestamptz,
      claimed_in xid8 not null
    );`,
  // The index comes first: a running job locks the job table before the receipts.
  (schema) => `
    ${failedJobsIndexSql(schema)}
    create table ${schema}.mediator_worker (
      id uuid primary key,
      started_on timestamptz not null default now(),
      live_until timestamptz not null,
      jobs text[] not null,
      schedules jsonb not null,
      keeps_completed bigint not null,
      build text not null
    );
    create unlogged table ${schema}.mediator_key_reservation (
      key text primary key,
      job_id uuid not null,
      reserved_in xid8 not null,
      server_start timestamptz not null
    );
    create table ${schema}.mediator_stand_in (
      position bigint generated always as identity primary key,
      made_in xid8 not null default pg_current_xact_id(),
      job_id uuid not null,
      job text not null
    );
    alter table ${schema}.mediator_receipt add column output jsonb;
    create table ${schema}.mediator_reader (
      digest text primary key,
      reader text not null,
      seen_on timestamptz not null
    );
    ${inheritGrantsSql(schema, ['worker', 'key_reservation', 'stand_in', 'reader'])}`,
];

/** The app may log in as another role than the one that migrates, and must not lose its jobs to that. */
function inheritGrantsSql(schema: string, tables: readonly string[]): string {
  return `
    declare grantee text; begin
      for grantee in
        select case when a.grantee = 0 then 'public' else a.grantee::regrole::text end
        from pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
        where c.oid = '${schema}.mediator_queue'::regclass and a.privilege_type = 'INSERT'
      loop
        execute 'grant select, insert, update, delete on '
          || '${tables.map((table) => `${schema}.mediator_${table}`).join(', ')} to ' || grantee;
      end loop;
    end;`;
}

/** Brings the tables up to date. Any number of processes may run it at once. */
export function migrationSql(schema: string): string {
  const steps = MIGRATIONS.map(
    (migration, index) => `
      if not exists (select from ${schema}.mediator_version where version = ${index + 1}) then
        ${migration(schema)}
        insert into ${schema}.mediator_version values (${index + 1});
      end if;`,
  );
  return `
    do $$ begin
      perform pg_advisory_xact_lock(hashtext('nestjs-mediator:${schema}'));
      create table if not exists ${schema}.mediator_version (version integer primary key);
      ${steps.join('')}
    end $$;`;
}

export async function tablesAreCurrent(db: SqlConnection, schema: string): Promise<boolean> {
  const table = `${schema}.mediator_version`;
  const exists = await db.executeSql('select where to_regclass($1) is not null', [table]);
  if (exists.rows.length === 0) return false;
  const latest = await db.executeSql(`select from ${table} where version = $1`, [
    MIGRATIONS.length,
  ]);
  return latest.rows.length > 0;
}

/**
 * The SQL that creates pg-boss's tables and this library's, for an app that runs with
 * `migrate: false`. Run each entry in turn, such as with a migration's `addSql`.
 */
export function jobsSchemaSql({ schema = 'pgboss' }: { schema?: string } = {}): string[] {
  if (!SCHEMA_NAME.test(schema)) {
    throw new TypeError(
      `The schema must be up to 50 lower-case letters, digits and underscores, but got ${shown(schema)}.`,
    );
  }
  return [constructionSql(schema), migrationSql(schema)];
}
