import { Migration } from '@mikro-orm/migrations';
import { tenantRoleSql } from 'nestjs-mediator/mikro-orm';
import { TENANT_ROLE } from '../tenant-role.js';

/** Users, workspaces and what they hold. The policies are the ones that `@TenantScoped` declares. */
export class CreateWorkspaces extends Migration {
  override name = '0001-workspaces';

  up(): void {
    this.addSql(TABLES);
    this.addSql(CACHE);
    for (const statement of tenantRoleSql({ role: TENANT_ROLE })) this.addSql(statement);
    // The role has just been granted every table, this one too.
    this.addSql(`revoke all on "mikro_orm_migrations" from "${TENANT_ROLE}"`);
  }
}

/** Unlogged: a crash empties it, which a cache can afford. */
const CACHE = `
  create schema "cache";
  create unlogged table "cache"."entry" (
    "key" text primary key,
    "value" text not null,
    "expires_at" timestamptz not null
  );
`;

const TABLES = `
  create table "workspace" (
    "id" uuid not null,
    "name" text not null,
    "personal" boolean not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );

  create table "account" (
    "id" uuid not null,
    "email" text not null,
    "name" text not null,
    "personal_workspace_id" uuid null,
    "default_workspace_id" uuid null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  alter table "account" add constraint "account_email_taken" unique ("email");

  create table "access_token" (
    "id" uuid not null,
    "user_id" uuid not null,
    "name" text not null,
    "hash" text not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  alter table "access_token" add constraint "access_token_hash_unique" unique ("hash");
  create index "access_token_user_id_created_at_id_index"
    on "access_token" ("user_id", "created_at", "id");

  create table "team" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "name" text not null,
    "system" text null,
    "permissions" text[] not null,
    "is_default" boolean not null,
    primary key ("id")
  );
  create unique index "team_one_default" on "team" ("workspace_id") where is_default;
  alter table "team" add constraint "team_name_taken" unique ("workspace_id", "name");

  create table "project" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "name" text not null,
    "slug" text not null,
    "description" text null,
    "created_at" timestamptz(3) not null,
    "updated_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "project_workspace_id_created_at_id_index"
    on "project" ("workspace_id", "created_at", "id");
  alter table "project" add constraint "project_slug_unique" unique ("workspace_id", "slug");
  alter table "project" add constraint "project_name_taken" unique ("workspace_id", "name");

  create table "namespace" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "name" text not null,
    "is_default" boolean not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create unique index "namespace_one_default"
    on "namespace" ("workspace_id") where is_default;
  alter table "namespace" add constraint "namespace_name_taken"
    unique ("workspace_id", "name");

  create table "membership" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "user_id" uuid not null,
    "team_id" uuid not null,
    "permissions" text[] null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "membership_team_id_index" on "membership" ("team_id");
  create index "membership_workspace_id_created_at_id_index"
    on "membership" ("workspace_id", "created_at", "id");
  alter table "membership" add constraint "membership_user_id_workspace_id_unique"
    unique ("user_id", "workspace_id");

  create table "invitation" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "email" text not null,
    "team_id" uuid not null,
    "inviter_id" uuid null,
    "token_hash" text null,
    "status" text not null,
    "expires_at" timestamptz(3) not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  alter table "invitation" add constraint "invitation_token_hash_unique"
    unique ("token_hash");
  create index "invitation_workspace_id_created_at_id_index"
    on "invitation" ("workspace_id", "created_at", "id");
  create unique index "invitation_email_taken"
    on "invitation" ("workspace_id", "email") where status = 'pending';

  create table "document" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "namespace_id" uuid not null,
    "project_id" uuid not null,
    "title" text not null,
    "body" text not null,
    "created_at" timestamptz(3) not null,
    "updated_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "document_namespace_id_index" on "document" ("namespace_id");
  create index "document_workspace_id_index" on "document" ("workspace_id");
  create index "document_project_id_namespace_id_created_at_id_index"
    on "document" ("project_id", "namespace_id", "created_at", "id");

  alter table "account" add constraint "account_personal_workspace_id_foreign"
    foreign key ("personal_workspace_id") references "workspace" ("id") on delete no action;
  alter table "account" add constraint "account_default_workspace_id_foreign"
    foreign key ("default_workspace_id") references "workspace" ("id") on delete set null;

  alter table "access_token" add constraint "access_token_user_id_foreign"
    foreign key ("user_id") references "account" ("id") on delete cascade;

  alter table "team" add constraint "team_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "team" enable row level security;
  create policy "tenant_required_id" on "team" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "team_tenant_rows_policy" on "team"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  alter table "project" add constraint "project_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "project" enable row level security;
  create policy "tenant_required_id" on "project" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "project_tenant_rows_policy" on "project"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  alter table "namespace" add constraint "namespace_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "namespace" enable row level security;
  create policy "tenant_required_id" on "namespace" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "namespace_tenant_rows_policy" on "namespace"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  alter table "membership" add constraint "membership_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "membership" add constraint "membership_user_id_foreign"
    foreign key ("user_id") references "account" ("id") on delete cascade;
  alter table "membership" add constraint "membership_team_id_foreign"
    foreign key ("team_id") references "team" ("id") on delete no action deferrable initially deferred;
  alter table "membership" enable row level security;
  create policy "tenant_required_id" on "membership" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "membership_tenant_rows_policy" on "membership"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  alter table "invitation" add constraint "invitation_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "invitation" add constraint "invitation_team_id_foreign"
    foreign key ("team_id") references "team" ("id") on delete cascade;
  alter table "invitation" add constraint "invitation_inviter_id_foreign"
    foreign key ("inviter_id") references "account" ("id") on delete cascade;
  alter table "invitation" enable row level security;
  create policy "tenant_required_id" on "invitation" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "invitation_tenant_rows_policy" on "invitation"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  alter table "document" add constraint "document_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "document" add constraint "document_namespace_id_foreign"
    foreign key ("namespace_id") references "namespace" ("id") on delete cascade;
  alter table "document" add constraint "document_project_id_foreign"
    foreign key ("project_id") references "project" ("id") on delete cascade;
  alter table "document" enable row level security;
  create policy "tenant_required_namespaceId" on "document" as restrictive
    using ("namespace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.namespaceId', true), ''), current_setting('mediator.missing_tenant')), 0)
      and case when current_setting('mikro.tenant_rows.namespaceId', true) = '*' then true else "namespace_id"::text = current_setting('mikro.tenant_rows.namespaceId', true) end);
  create policy "tenant_required_id" on "document" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "document_tenant_rows_policy" on "document"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);
`;
