import { tenantPolicySql, tenantRoleSql } from 'nestjs-mediator/postgres';
import type { MigrationInterface, QueryRunner } from 'typeorm';

export class CreateOrders implements MigrationInterface {
  // TypeORM orders migrations by the timestamp that ends their name.
  readonly name = 'CreateOrders1767225600000';

  async up(runner: QueryRunner): Promise<void> {
    const statements = [
      `create table orders (
        id uuid primary key,
        tenant_id text not null,
        sku text not null,
        quantity integer not null,
        shipped boolean not null default false,
        placed_at timestamptz not null default clock_timestamp()
      )`,
      'create index on orders (tenant_id, placed_at)',
      ...tenantRoleSql({ role: 'shop_tenant' }),
      ...tenantPolicySql({ table: 'orders' }),
    ];
    for (const statement of statements) await runner.query(statement);
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('drop table orders');
  }
}
