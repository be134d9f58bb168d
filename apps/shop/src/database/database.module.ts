import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { poolOf, PostgresModule } from 'nestjs-mediator/postgres';
import { DataSource } from 'typeorm';
import { CreateOrders } from './create-orders.migration.js';

@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      useFactory: () => ({
        type: 'postgres',
        url: process.env.DATABASE_URL,
        autoLoadEntities: true,
        migrations: [CreateOrders],
        migrationsRun: true,
      }),
    }),
    PostgresModule.forRootAsync({
      inject: [DataSource],
      useFactory: (source: DataSource) => ({
        pool: poolOf(source),
        rowLevelSecurity: { role: 'shop_tenant' },
      }),
    }),
  ],
})
export class DatabaseModule {}
