import { getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import { DataSource, EntitySchema, type Repository } from 'typeorm';
import { Ledger, ROLE } from './script.js';

interface Entry {
  id: number;
  orderId: number;
  what: string;
}

const schema = new EntitySchema<Entry>({
  name: 'ledger',
  columns: {
    id: { type: 'integer', primary: true, generated: true },
    orderId: { type: 'integer', name: 'order_id' },
    what: { type: 'text' },
  },
});

export const modulesFor = (url: string) => [
  TypeOrmModule.forRoot({ type: 'postgres', url, poolSize: 12, entities: [schema] }),
  TypeOrmModule.forFeature([schema]),
  PostgresModule.forRootAsync({
    inject: [DataSource],
    useFactory: (source: DataSource) => ({
      pool: poolOf(source),
      rowLevelSecurity: { role: ROLE },
    }),
  }),
];

export const ledger = {
  provide: Ledger,
  inject: [getRepositoryToken(schema)],
  useFactory: (entries: Repository<Entry>): Ledger => ({
    write: (orderId, what) => entries.save({ orderId, what }),
  }),
};
