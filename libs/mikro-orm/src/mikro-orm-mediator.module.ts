import { MikroORM } from '@mikro-orm/core';
import {
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import { MediatorContext, provideExtension, SqlDatabase } from 'nestjs-mediator';
import { type DatabaseOptions, kernel } from 'nestjs-mediator/postgres';
import { MikroOrmDatabase } from './database.js';
import { EarlyForks } from './early-forks.js';
import { openGate } from './pools.js';
import { declarationsOf } from './tenancy/declarations.js';
import { FlushGuard } from './tenancy/flush-guard.js';
import { Ownership } from './tenancy/ownership.js';
import { QueryGuard } from './tenancy/query-guard.js';
import { Scopes } from './tenancy/scopes.js';
import { WriteGuard } from './tenancy/write-guard.js';
import { freshReads, FreshReadPipeline } from './transactions/fresh-read.pipeline.js';
import { Handles } from './transactions/handles.js';
import { OwnTransactions } from './transactions/own-transactions.js';
import { SchemaTools } from './transactions/schema-tools.js';
import { Units } from './transactions/units.js';

/** The options of `MikroOrmMediatorModule.forRoot`. */
export interface MikroOrmMediatorOptions extends DatabaseOptions {}

/** The options of `MikroOrmMediatorModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type MikroOrmMediatorAsyncOptions = ConfigurableModuleAsyncOptions<
  MikroOrmMediatorOptions,
  'createMikroOrmMediatorOptions'
>;

const NAME = 'MikroOrmMediatorModule';

const providers: Provider[] = [
  {
    provide: kernel.Gate,
    inject: [MikroORM, MediatorContext, kernel.Places, Scopes],
    useFactory: openGate,
  },
  { provide: kernel.Scopes, useExisting: Scopes },
  { provide: kernel.Units, useExisting: Units },
  {
    provide: kernel.DECLARATIONS,
    inject: [MikroORM, kernel.DATABASE_OPTIONS],
    useFactory: declarationsOf,
  },
  { provide: SqlDatabase, useClass: MikroOrmDatabase },
  provideExtension(freshReads),
  Scopes,
  Units,
  Handles,
  OwnTransactions,
  SchemaTools,
  Ownership,
  FlushGuard,
  WriteGuard,
  QueryGuard,
  EarlyForks,
  FreshReadPipeline,
];

/** Gives handlers a unit of work, transactions and tenant scoping. Import it beside `MikroOrmModule`. */
@Module({})
export class MikroOrmMediatorModule {
  static forRoot(options: MikroOrmMediatorOptions = {}): DynamicModule {
    return kernel.databaseModule(MikroOrmMediatorModule, NAME, { options }, providers);
  }

  static forRootAsync(options: MikroOrmMediatorAsyncOptions): DynamicModule {
    const source = { async: options, method: 'createMikroOrmMediatorOptions' } as const;
    return kernel.databaseModule(MikroOrmMediatorModule, NAME, source, providers);
  }
}
