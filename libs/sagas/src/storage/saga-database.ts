import { Inject, Injectable, type OnApplicationBootstrap, Optional } from '@nestjs/common';
import { MediatorConfigurationError, SqlDatabase } from 'nestjs-mediator';
import { SETTINGS, type Settings } from '../options.js';
import { sagasSchemaSql, TABLES_VERSION } from './tables.js';

/** The sagas' tables, in the open transaction if there is one. */
@Injectable()
export class SagaDatabase implements OnApplicationBootstrap {
  readonly instances: string;
  readonly commands: string;
  readonly earlyEvents: string;
  private migrated: Promise<void> | undefined;

  constructor(
    @Inject(SETTINGS) private readonly settings: Settings,
    // The start-up report tells of a missing one.
    @Optional() @Inject(SqlDatabase) private readonly database: SqlDatabase,
  ) {
    this.instances = `"${settings.schema}".saga_instance`;
    this.commands = `"${settings.schema}".saga_command`;
    this.earlyEvents = `"${settings.schema}".saga_early_event`;
  }

  get inTransaction(): boolean {
    return this.database.currentTransaction() !== undefined;
  }

  onApplicationBootstrap(): Promise<void> {
    return this.ready();
  }

  /** `text` gives its rows as one JSON text each, named `row`, which no type parser of the app's changes. */
  async query<Row>(text: string, values: unknown[]): Promise<Row[]> {
    const connection = this.database.currentTransaction() ?? this.database;
    await this.ready();
    const { rows } = await connection.executeSql(text, values);
    return rows.map((each) => JSON.parse((each as { row: string }).row) as Row);
  }

  private ready(): Promise<void> {
    return (this.migrated ??= this.migrate().catch((error: unknown) => {
      this.migrated = undefined;
      throw error;
    }));
  }

  private async migrate(): Promise<void> {
    const { schema, migrate } = this.settings;
    const finds = async (sql: string, value: unknown): Promise<boolean> =>
      (await this.database.executeSql(sql, [value])).rows.length > 0;
    const versions = `"${schema}".saga_version`;
    const isCurrent =
      (await finds('select 1 where to_regclass($1) is not null', versions)) &&
      (await finds(`select 1 from ${versions} where version = $1`, TABLES_VERSION));
    if (isCurrent) return;
    if (!migrate) {
      throw new MediatorConfigurationError([
        `SagasModule has migrate: false, and its tables in the schema "${schema}" are missing or out of date. ` +
          'Start once with migrate: true, or run sagasSchemaSql() in a migration.',
      ]);
    }
    // Whoever waited for the lock must see what its holder has made.
    const sql = ['set transaction isolation level read committed', ...sagasSchemaSql({ schema })];
    await this.database.executeSql(sql.join(';'));
  }
}

/** SQL for the time `$n` ms ago. */
export function ago(parameter: string): string {
  return `now() - ${parameter}::float8 * interval '1 ms'`;
}
