import {
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import { MediatorConfigurationError, MediatorContext, SqlDatabase } from 'nestjs-mediator';
import { PostgresDatabase } from './database.js';
import { Gate } from './gate/gate.js';
import { DATABASE_OPTIONS, type DatabaseOptions } from './options.js';
import type { PgPool } from './orms/pg-pool.js';
import { databaseModule } from './providers.js';
import { DECLARATIONS, type Declarations } from './start-up.js';
import { Scopes } from './tenancy/scopes.js';
import { Places } from './transactions/places.js';
import { Units } from './transactions/units.js';

/** The options of `PostgresModule.forRoot`. */
export interface PostgresOptions extends DatabaseOptions {
  /** The pool that the app's ORM uses. For TypeORM and Drizzle, `poolOf` finds it. */
  pool: PgPool;
  /** The pools of read replicas. Those of TypeORM and Drizzle are found without this. */
  replicas?: readonly PgPool[];
}

/** The options of `PostgresModule.forRootAsync`: `useFactory`, `useClass` or `useExisting`. */
export type PostgresAsyncOptions = ConfigurableModuleAsyncOptions<
  PostgresOptions,
  'createPostgresOptions'
>;

const NAME = 'PostgresModule';
const OPTIONS = ['pool', 'replicas', 'transactional', 'idempotency', 'rowLevelSecurity'];

const providers: Provider[] = [
  Scopes,
  Units,
  { provide: SqlDatabase, useClass: PostgresDatabase },
  {
    provide: DECLARATIONS,
    useValue: { module: NAME, setting: 'the connection of its pool option' } satisfies Declarations,
  },
  {
    provide: Gate,
    inject: [MediatorContext, Places, Scopes, DATABASE_OPTIONS],
    useFactory(
      context: MediatorContext,
      places: Places,
      scopes: Scopes,
      options: PostgresOptions,
    ): Gate {
      // A misspelt rowLevelSecurity must not leave every row open.
      const unknown = Object.keys(options).filter((key) => !OPTIONS.includes(key));
      if (unknown.length > 0) {
        throw new MediatorConfigurationError(
          unknown.map((key) => `${NAME} has no option ${key}. It takes ${OPTIONS.join(', ')}.`),
        );
      }
      const gate = new Gate(context, places, scopes);
      gate.bind(options.pool, 'primary');
      for (const replica of [options.replicas ?? []].flat()) gate.bind(replica, 'replica');
      return gate;
    },
  },
];

/** Gives handlers transactions, tenant isolation and idempotency, on any library that uses a `pg.Pool`. */
@Module({})
export class PostgresModule {
  static forRoot(options: PostgresOptions): DynamicModule {
    return databaseModule(PostgresModule, NAME, { options }, providers);
  }

  static forRootAsync(options: PostgresAsyncOptions): DynamicModule {
    const source = { async: options, method: 'createPostgresOptions' } as const;
    return databaseModule(PostgresModule, NAME, source, providers);
  }
}
