import 'reflect-metadata';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, EntitySchema, PostgreSqlDriver } from '@mikro-orm/postgresql';
import type { DynamicModule } from '@nestjs/common';
import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { MikroOrmMediatorModule, TenantScoped } from 'nestjs-mediator/mikro-orm';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import * as typeorm from 'typeorm';
import { roleOf } from '../../jobs/orders-database.js';
import type { Orm } from './script.js';

/** Writes one row through the ORM, in the open transaction and the context's tenant. */
export abstract class Ledger {
  abstract write(orderId: number, what: string): Promise<unknown>;
}

@TenantScoped()
class Entry {
  declare id: number;
  declare tenantId: string;
  declare orderId: number;
  declare what: string;
}

export function ledgerOn(orm: Orm, url: string): DynamicModule {
  const parts = orm === 'mikro-orm' ? onMikroOrm(url) : onTypeOrm(url);
  return { module: class LedgerModule {}, exports: [Ledger], ...parts };
}

function onMikroOrm(url: string) {
  const properties = {
    id: { type: 'integer', primary: true },
    tenantId: { type: 'text' },
    orderId: { type: 'integer' },
    what: { type: 'text' },
  } as const;
  const useFactory = (em: EntityManager): Ledger => ({
    write: (orderId, what) => em.persist(Object.assign(new Entry(), { orderId, what })).flush(),
  });
  return {
    imports: [
      MikroOrmModule.forRoot({
        driver: PostgreSqlDriver,
        clientUrl: url,
        entities: [new EntitySchema({ class: Entry, tableName: 'ledger', properties })],
        pool: { min: 0, max: 12 },
      }),
      MikroOrmMediatorModule.forRoot({ rowLevelSecurity: { role: roleOf(url) } }),
    ],
    providers: [{ provide: Ledger, inject: [EntityManager], useFactory }],
  };
}

function onTypeOrm(url: string) {
  const schema = new typeorm.EntitySchema<Omit<Entry, 'tenantId'>>({
    name: 'ledger',
    columns: {
      id: { type: 'integer', primary: true, generated: true },
      orderId: { type: 'integer', name: 'order_id' },
      what: { type: 'text' },
    },
  });
  const useFactory = (entries: typeorm.Repository<Entry>): Ledger => ({
    write: (orderId, what) => entries.save({ orderId, what }),
  });
  return {
    imports: [
      TypeOrmModule.forRoot({ type: 'postgres', url, poolSize: 12, entities: [schema] }),
      TypeOrmModule.forFeature([schema]),
      PostgresModule.forRootAsync({
        inject: [typeorm.DataSource],
        useFactory: (source: typeorm.DataSource) => ({
          pool: poolOf(source),
          rowLevelSecurity: { role: roleOf(url) },
        }),
      }),
    ],
    providers: [{ provide: Ledger, inject: [getRepositoryToken(schema)], useFactory }],
  };
}
