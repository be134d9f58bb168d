import { MikroOrmModule } from '@mikro-orm/nestjs';
import { type DynamicModule, Module } from '@nestjs/common';
import { LoggingPipeline, MediatorModule } from 'nestjs-mediator';
import { ActionsModule } from 'nestjs-mediator/actions';
import { QueryCacheModule } from 'nestjs-mediator/cache';
import { MikroOrmMediatorModule } from 'nestjs-mediator/mikro-orm';
import { JobsModule } from 'nestjs-mediator/pg-boss';
import { SagasModule } from 'nestjs-mediator/sagas';
import { fromHeader, fromQuery, TenancyModule } from 'nestjs-mediator/tenancy';
import { ormOptions } from './database/orm-options.js';
import { TENANT_ROLE } from './database/tenant-role.js';
import { FEATURES, ROUTES } from './features.js';
import { WorkspaceAccess } from './features/access/workspace-access.js';
import { CachingModule } from './platform/caching/caching.module.js';
import { PostgresCacheStore } from './platform/caching/postgres-cache-store.js';
import { ExplainConflicts } from './platform/input/conflicts.js';
import { Statements } from './platform/orm/statements.js';
import { ExplainOutages } from './platform/pipelines/explain-outages.js';
import { WarnWhenSlow } from './platform/pipelines/warn-when-slow.js';
import { Clock } from './platform/running/clock.js';
import { readSettings, Settings, StartupError } from './platform/running/settings.js';

@Module({})
export class AppModule {
  static for(settings: Settings, clock: Clock): DynamicModule {
    return {
      module: AppModule,
      global: true,
      providers: [
        { provide: Settings, useValue: settings },
        { provide: Clock, useValue: clock },
        Statements,
      ],
      exports: [Settings, Clock, Statements],
      imports: [
        MediatorModule.forRoot({
          pipelines: {
            global: [LoggingPipeline],
            request: [ExplainOutages],
            command: [ExplainConflicts],
            query: [{ use: WarnWhenSlow, options: { ms: 500 } }],
            notification: [{ use: WarnWhenSlow, options: { ms: 2000 } }],
          },
          // A handler that nobody gave a rule stops start-up.
          authorization: { unguarded: 'deny' },
        }),
        MikroOrmModule.forRoot({
          ...ormOptions(settings.databaseUrl, settings.poolSize),
          // The mediator forks an EntityManager when one is first used, so no middleware has to.
          registerRequestContext: false,
        }),
        MikroOrmMediatorModule.forRoot({ rowLevelSecurity: { role: TENANT_ROLE } }),
        TenancyModule.forRoot({
          sources: [fromHeader('X-Workspace-ID'), fromQuery('workspace_id')],
          idFormat: 'uuid',
          access: WorkspaceAccess,
        }),
        QueryCacheModule.forRootAsync({
          imports: [CachingModule],
          inject: [PostgresCacheStore],
          useFactory: (store: PostgresCacheStore) => ({ store }),
        }),
        JobsModule.forRootAsync({
          inject: [WorkspaceAccess],
          useFactory: (access: WorkspaceAccess) => ({
            worker: settings.role !== 'web',
            restoreContext: (stored) => access.restore(stored),
          }),
        }),
        SagasModule.forRoot(),
        ...FEATURES,
        ...(settings.role === 'worker' ? [] : [ActionsModule.forRoot(), ...ROUTES]),
      ],
    };
  }
}

/**
 * The root module for the `nestjs-mediator` command, which looks for this name. Inspecting builds no
 * provider, so only the commands that start the app need a database.
 * @public
 */
export function createAppModule(): DynamicModule {
  const given = readSettings(process.env);
  const module = AppModule.for({ ...given, databaseUrl: given.databaseUrl ?? '' }, new Clock());
  if (given.databaseUrl !== undefined) return module;
  const useFactory = (): never => {
    throw new StartupError('This command starts the app. Set DATABASE_URL to its database.');
  };
  return { ...module, providers: [...(module.providers ?? []), { provide: Settings, useFactory }] };
}
