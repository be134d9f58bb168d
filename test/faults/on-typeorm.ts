import { TypeOrmModule } from '@nestjs/typeorm';
import { poolOf, PostgresModule, tenantPolicySql, tenantRoleSql } from 'nestjs-mediator/postgres';
import { DataSource, EntitySchema } from 'typeorm';
import { type Rows, ROWS } from './script.js';

const role = 'tenant';
const tenantId = { type: 'text', name: 'tenant_id' } as const;
const orders = new EntitySchema<any>({
  name: 'orders',
  columns: { id: { type: 'integer', primary: true }, tenantId },
});
const effects = new EntitySchema<any>({
  name: 'effects',
  columns: {
    id: { type: 'integer', primary: true, generated: true },
    orderId: { type: 'integer', name: 'order_id' },
    tenantId,
  },
});
const optionsFor = (url: string) =>
  ({ type: 'postgres', url, poolSize: 5, entities: [orders, effects] }) as const;

export async function createTables(url: string): Promise<void> {
  const source = await new DataSource({ ...optionsFor(url), synchronize: true }).initialize();
  const policies = ['orders', 'effects'].flatMap((table) => tenantPolicySql({ table }));
  for (const sql of [...tenantRoleSql({ role }), ...policies]) await source.query(sql);
  await source.destroy();
}

export function moduleFor(url: string) {
  const useFactory = (source: DataSource): Rows => ({
    addOrder: (id) => source.getRepository(orders).insert({ id }),
    addEffect: (orderId) => source.getRepository(effects).save({ orderId }),
  });
  return {
    imports: [
      TypeOrmModule.forRoot(optionsFor(url)),
      PostgresModule.forRootAsync({
        inject: [DataSource],
        useFactory: (source: DataSource) => ({ pool: poolOf(source), rowLevelSecurity: { role } }),
      }),
    ],
    providers: [{ provide: ROWS, inject: [DataSource], useFactory }],
  };
}
