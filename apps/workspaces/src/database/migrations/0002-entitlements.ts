import { Migration } from '@mikro-orm/migrations';

/** The catalogue, what workspaces hold of it, their usage and their webhooks. */
export class CreateEntitlements extends Migration {
  override name = '0002-entitlements';

  up(): void {
    this.addSql(TABLES);
  }
}

const TABLES = `
  create table "feature" (
    "code" text not null,
    "name" text not null,
    "category" text not null,
    "type" text not null,
    "reset" jsonb not null,
    "workspace_wide" boolean not null,
    "parent_code" text null,
    primary key ("code")
  );
  alter table "feature" add constraint "feature_parent_code_foreign"
    foreign key ("parent_code") references "feature" ("code") on delete set null;

  create table "package" (
    "code" text not null,
    "name" text not null,
    "base" boolean not null,
    "limits" jsonb not null,
    primary key ("code")
  );

  create table "held_package" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "namespace_id" uuid null,
    "package_code" text not null,
    "base" boolean not null,
    "status" text not null,
    "billing_anchor" timestamptz(3) not null,
    "expires_at" timestamptz(3) null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "held_package_workspace_id_created_at_id_index"
    on "held_package" ("workspace_id", "created_at", "id");
  create unique index "held_package_one_namespace_base" on "held_package" ("namespace_id")
    where base and status <> 'cancelled' and status <> 'expired';
  create unique index "held_package_one_workspace_base" on "held_package" ("workspace_id")
    where namespace_id is null and base and status <> 'cancelled' and status <> 'expired';
  alter table "held_package" add constraint "held_package_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "held_package" add constraint "held_package_namespace_id_foreign"
    foreign key ("namespace_id") references "namespace" ("id") on delete cascade;
  alter table "held_package" add constraint "held_package_package_code_foreign"
    foreign key ("package_code") references "package" ("code");
  alter table "held_package" enable row level security;
  create policy "tenant_required_id" on "held_package" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "held_package_tenant_rows_policy" on "held_package"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "boost" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "feature" text not null,
    "kind" text not null,
    "amount" int null,
    "expires_at" timestamptz(3) null,
    "ended" boolean not null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "boost_workspace_id_created_at_id_index"
    on "boost" ("workspace_id", "created_at", "id");
  alter table "boost" add constraint "boost_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "boost" enable row level security;
  create policy "tenant_required_id" on "boost" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "boost_tenant_rows_policy" on "boost"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "usage_meter" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "holder_id" uuid not null,
    "pool" text not null,
    "total" bigint not null,
    "alerts" jsonb not null,
    "updated_at" timestamptz(3) not null,
    primary key ("id")
  );
  alter table "usage_meter" add constraint "usage_meter_workspace_id_holder_id_pool_unique"
    unique ("workspace_id", "holder_id", "pool");
  alter table "usage_meter" add constraint "usage_meter_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "usage_meter" enable row level security;
  create policy "tenant_required_id" on "usage_meter" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "usage_meter_tenant_rows_policy" on "usage_meter"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "usage_record" (
    "id" bigserial primary key,
    "workspace_id" uuid not null,
    "meter_id" uuid not null,
    "feature" text not null,
    "quantity" int not null,
    "total" bigint not null,
    "actor_id" text null,
    "created_at" timestamptz(3) not null
  );
  create index "usage_record_workspace_id_index" on "usage_record" ("workspace_id");
  create index "usage_record_meter_id_created_at_id_index"
    on "usage_record" ("meter_id", "created_at", "id");
  alter table "usage_record" add constraint "usage_record_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "usage_record" add constraint "usage_record_meter_id_foreign"
    foreign key ("meter_id") references "usage_meter" ("id") on delete cascade;
  alter table "usage_record" enable row level security;
  create policy "tenant_required_id" on "usage_record" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "usage_record_tenant_rows_policy" on "usage_record"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);

  create table "webhook" (
    "id" uuid not null,
    "workspace_id" uuid not null,
    "url" text not null,
    "events" text[] not null,
    "secret" text not null,
    "last_attempt_at" timestamptz(3) null,
    "last_error" text null,
    "created_at" timestamptz(3) not null,
    primary key ("id")
  );
  create index "webhook_workspace_id_created_at_id_index"
    on "webhook" ("workspace_id", "created_at", "id");
  alter table "webhook" add constraint "webhook_workspace_id_foreign"
    foreign key ("workspace_id") references "workspace" ("id") on delete cascade;
  alter table "webhook" enable row level security;
  create policy "tenant_required_id" on "webhook" as restrictive
    using ("workspace_id"::text <> left(coalesce(nullif(current_setting('mikro.tenant_rows.id', true), ''), current_setting('mediator.missing_tenant')), 0));
  create policy "webhook_tenant_rows_policy" on "webhook"
    using ("workspace_id" = current_setting('mikro.tenant_rows.id')::uuid);
`;
