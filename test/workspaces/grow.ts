import type { BackOffice, TestWorkspace } from './back-office.js';

/** Each adds $2 rows to the workspace $1, as the app would have written them over 60 days. */
const ROWS = `generate_series(1, $2::int) n,
  lateral (select $1::uuid as workspace, now() - interval '60 days' * ($2::int - n + 1) / $2::int as at) made`;

const STATEMENTS = {
  projects: `
    with added as (
      insert into project (id, workspace_id, name, slug, created_at, updated_at)
      select gen_random_uuid(), workspace, 'Grown ' || n, 'grown-' || n, at, at from ${ROWS}
      returning *
    )
    insert into dashboard_project select id, workspace_id, name, 0 from added`,
  usage: `
    with meter as (
      insert into usage_meter values (gen_random_uuid(), $1, $1, 'ai.credits', $2::int, '{}', now())
      returning id
    )
    insert into usage_record (workspace_id, meter_id, feature, quantity, total, created_at)
    select workspace, meter.id, 'ai.credits', 1, n, at from meter, ${ROWS}`,
  activity: `
    insert into activity_entry
      (id, workspace_id, event, subject_type, subject_id, new_values, search_text, created_at)
    select gen_random_uuid(), workspace, 'created', 'project', gen_random_uuid(),
      jsonb_build_object('name', 'Grown ' || n), 'Grown ' || n, at from ${ROWS}`,
  documents: `
    insert into document (id, workspace_id, namespace_id, project_id, title, body, created_at, updated_at)
    select gen_random_uuid(), workspace, namespace.id, project.id, 'Grown', '', at, at from ${ROWS}
    join project on project.workspace_id = workspace
    join namespace on namespace.workspace_id = workspace where slug = 'grown-' || n`,
  namespaces: `
    insert into namespace (id, workspace_id, name, is_default, created_at)
    select gen_random_uuid(), workspace, 'Grown ' || n, false, at from ${ROWS}`,
  members: `
    with team as (
      insert into team (id, workspace_id, name, permissions, is_default)
      select gen_random_uuid(), workspace, 'Grown ' || n, '{}', false from ${ROWS} returning id
    ), account as (
      insert into account (id, email, name, created_at)
      select id, id || '@users.example', 'Grown', now() from team
    ), invitation as (
      insert into invitation (id, workspace_id, email, team_id, status, expires_at, created_at)
      select id, $1, id || '@guests.example', id, 'pending', now() + interval '1 day', now() from team
    )
    insert into membership (id, workspace_id, user_id, team_id, created_at)
    select id, $1, id, id, now() from team`,
  addOns: `
    insert into held_package (id, workspace_id, package_code, base, status, billing_anchor, created_at)
    select gen_random_uuid(), workspace, 'extra-credits', false, 'active', at, at from ${ROWS}`,
  boosts: `
    insert into boost (id, workspace_id, feature, kind, amount, ended, created_at)
    select gen_random_uuid(), workspace, 'ai.credits', 'add', 1, false, at from ${ROWS}`,
  // They listen for no event, so nothing is ever sent to them.
  webhooks: `
    insert into webhook (id, workspace_id, url, events, secret, created_at)
    select gen_random_uuid(), workspace, 'http://127.0.0.1/', '{}', '', at from ${ROWS}`,
};

/** Fills a new workspace with rows, in the order given, much faster than its API would. */
export async function grow(
  app: BackOffice,
  { id }: TestWorkspace,
  counts: Partial<Record<keyof typeof STATEMENTS, number>>,
) {
  for (const [kind, count] of Object.entries(counts)) await app.sql(STATEMENTS[kind], [id, count]);
}
