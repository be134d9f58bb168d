import { MikroORM } from '@mikro-orm/postgresql';
import { readSettings, StartupError } from '../platform/running/settings.js';
import { migrate } from './migrate.js';
import { ormOptions } from './orm-options.js';

// Migrates DATABASE_URL, then prints the SQL that the entities still need: the next migration.
const { databaseUrl } = readSettings(process.env);
if (databaseUrl === undefined) throw new StartupError('Set DATABASE_URL to a scratch database.');
await migrate(databaseUrl);
const orm = await MikroORM.init(ormOptions(databaseUrl));
console.log(await orm.schema.getUpdateSchemaSQL({ wrap: false }));
await orm.close();
