import { type DynamicModule, Module } from '@nestjs/common';
import { MediatorModule, provideExtension, SqlDatabase } from 'nestjs-mediator';
import { MikroOrmDatabase } from './database.js';
import { mikroOrmExtension } from './extension.js';
import { IdempotencyStore } from './idempotency/idempotency-store.js';
import { IdempotencyPipeline } from './idempotency/idempotency.pipeline.js';
import { type MikroOrmMediatorOptions, ORM_OPTIONS } from './options.js';
import { FlushGuard } from './tenancy/flush-guard.js';
import { Ownership } from './tenancy/ownership.js';
import { QueryGuard } from './tenancy/query-guard.js';
import { RowLevelSecurity } from './tenancy/row-level-security.js';
import { Scopes } from './tenancy/scopes.js';
import { StartUpCheck } from './tenancy/start-up-check.js';
import { TenantScope } from './tenancy/tenant-scope.js';
import { WriteGuard } from './tenancy/write-guard.js';
import { Connections } from './transactions/connections.js';
import { FreshReadPipeline } from './transactions/fresh-read.pipeline.js';
import { StreamTransactionPipeline } from './transactions/stream.pipeline.js';
import { TransactionPipeline } from './transactions/transaction.pipeline.js';
import { UnitOfWorkPipeline } from './transactions/unit-of-work.pipeline.js';
import { Units } from './transactions/units.js';

/** Gives handlers a unit of work, transactions and tenant scoping. Import it beside `MikroOrmModule`. */
@Module({})
export class MikroOrmMediatorModule {
  static forRoot(options: MikroOrmMediatorOptions = {}): DynamicModule {
    return {
      module: MikroOrmMediatorModule,
      global: true,
      imports: [MediatorModule],
      providers: [
        { provide: ORM_OPTIONS, useValue: options },
        { provide: SqlDatabase, useClass: MikroOrmDatabase },
        provideExtension(mikroOrmExtension(options)),
        Scopes,
        Units,
        Connections,
        RowLevelSecurity,
        Ownership,
        FlushGuard,
        WriteGuard,
        QueryGuard,
        StartUpCheck,
        TenantScope,
        UnitOfWorkPipeline,
        TransactionPipeline,
        StreamTransactionPipeline,
        FreshReadPipeline,
        IdempotencyStore,
        IdempotencyPipeline,
      ],
      exports: [TenantScope, SqlDatabase],
    };
  }
}
