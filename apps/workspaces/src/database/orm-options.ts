import { Migrator } from '@mikro-orm/migrations';
import { defineConfig, type Options } from '@mikro-orm/postgresql';
import { notFound } from '../platform/orm/not-found.js';
import { ENTITIES } from './entities.js';
import { MIGRATIONS } from './migrations/index.js';

export function ormOptions(databaseUrl: string, poolSize = 2): Options {
  return defineConfig({
    clientUrl: databaseUrl,
    // MikroORM reads only the address from the URL. The driver also reads `sslmode` and the like.
    driverOptions: { connectionString: databaseUrl },
    pool: { max: poolSize },
    entities: ENTITIES,
    extensions: [Migrator],
    migrations: { migrationsList: MIGRATIONS, snapshot: false, silent: true },
    schemaGenerator: { ignoreSchema: ['cache', 'mediator', 'mediator_sagas', 'pgboss'] },
    // A row and the rows that it points at share a workspace, so a join would filter nothing.
    autoJoinRefsForFilters: false,
    findOneOrFailHandler: notFound,
  });
}
