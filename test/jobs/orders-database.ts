import 'reflect-metadata';
import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { defineConfig, MikroORM } from '@mikro-orm/postgresql';
import { MikroOrmMediatorModule, tenantRoleSql, TenantScoped } from 'nestjs-mediator/mikro-orm';

@Entity({ tableName: 'orders' })
@TenantScoped()
export class Order {
  @PrimaryKey({ type: 'integer', autoincrement: false }) id!: number;
  @Property({ type: 'text' }) tenantId!: string;
}

/** Nothing here is unique, so a repeated effect shows as a second row. */
@Entity({ tableName: 'effects' })
@TenantScoped()
export class Effect {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'integer' }) orderId!: number;
  @Property({ type: 'text' }) tenantId!: string;
}

/** Roles belong to the whole server, so each database gets its own. */
export function roleOf(url: string): string {
  return `tenant_${new URL(url).pathname.slice(1)}`;
}

export function ormConfig(url: string, max = 10) {
  return defineConfig({ clientUrl: url, entities: [Order, Effect], pool: { min: 0, max } });
}

export async function createTables(url: string): Promise<void> {
  const orm = await MikroORM.init(ormConfig(url));
  await orm.schema.create();
  for (const sql of tenantRoleSql({ role: roleOf(url) })) await orm.em.getConnection().execute(sql);
  await orm.close();
}

export function ormModules(url: string, max?: number) {
  return [
    MikroOrmModule.forRoot(ormConfig(url, max)),
    MikroOrmMediatorModule.forRoot({ rowLevelSecurity: { role: roleOf(url) } }),
  ];
}
