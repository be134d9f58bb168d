import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroOrmModule } from '@mikro-orm/nestjs';
import { EntityManager, PostgreSqlDriver } from '@mikro-orm/postgresql';
import { MikroOrmMediatorModule, TenantScoped } from 'nestjs-mediator/mikro-orm';
import { Ledger, ROLE } from './script.js';

@Entity({ tableName: 'ledger' })
@TenantScoped()
class Entry {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) tenantId!: string;
  @Property({ type: 'integer' }) orderId!: number;
  @Property({ type: 'text' }) what!: string;
}

export const modulesFor = (clientUrl: string) => [
  MikroOrmModule.forRoot({
    driver: PostgreSqlDriver,
    clientUrl,
    entities: [Entry],
    pool: { min: 0, max: 12 },
  }),
  MikroOrmMediatorModule.forRoot({ rowLevelSecurity: { role: ROLE } }),
];

export const ledger = {
  provide: Ledger,
  inject: [EntityManager],
  useFactory: (em: EntityManager): Ledger => ({
    write: (orderId, what) => em.persist(Object.assign(new Entry(), { orderId, what })).flush(),
  }),
};
