import { Migration } from '@mikro-orm/migrations';

/** The activity log and the read model. */
export class CreateActivityAndDashboard extends Migration {
  override name = '0003-activity-and-dashboard';

  up(): void {
    this.addSql(TABLES);
  }
}

const TABLES = `
  create table "activity_entry" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "actor_id" text null,
    "event" text not null,
    "subject_type" text not null,
    "subject_id" uuid not null,
    "old_values" jsonb null,
    "new_values" jsonb null,
    "search_text" text not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "activity_entry_created_at_index" on "activity_entry" ("created_at");
  create index "activity_entry_subject_id_index" on "activity_entry" ("subject_id");
  create index "activity_entry_workspace_id_created_at_id_index"
    on "activity_entry" ("workspace_id", "created_at", "id");
  alter table "activity_entry" add constraint "activity_entry_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "activity_entry" enable row level security;
  create policy "tenant_required_id" on "activity_entry" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "activity_entry_tenant_rows_policy" on "activity_entry"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "dashboard" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "version" bigint not null,
    "projects" int not null,
    "documents" int not null,
    primary key ("id")
  );
  alter table "dashboard" add constraint "dashboard_workspace_id_unique"
    unique ("workspace_id");
  alter table "dashboard" add constraint "dashboard_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "dashboard" enable row level security;
  create policy "tenant_required_id" on "dashboard" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "dashboard_tenant_rows_policy" on "dashboard"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "dashboard_project" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "name" text not null,
    "documents" int not null,
    primary key ("id")
  );
  create index "dashboard_project_workspace_id_documents_id_index"
    on "dashboard_project" ("workspace_id", "documents", "id");
  alter table "dashboard_project" add constraint "dashboard_project_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "dashboard_project" enable row level security;
  create policy "tenant_required_id" on "dashboard_project" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "dashboard_project_tenant_rows_policy" on "dashboard_project"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "dashboard_change" (
    "version" bigserial primary key,
    "workspace_id" uuid not null,
    "project_id" uuid null
  );
  create index "dashboard_change_workspace_id_version_index"
    on "dashboard_change" ("workspace_id", "version");
  alter table "dashboard_change" add constraint "dashboard_change_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "dashboard_change" enable row level security;
  create policy "tenant_required_id" on "dashboard_change" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "dashboard_change_tenant_rows_policy" on "dashboard_change"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);
`;
