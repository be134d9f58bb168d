import { Logger } from '@nestjs/common';
import { MediatorConfigurationError, type SqlConnection, type SqlDatabase } from 'nestjs-mediator';
import { PgBoss } from 'pg-boss';
import type { JobsSettings } from '../options/jobs-options.js';
import { checkAssumptions } from './assumptions.js';
import { ConnectionWatch } from './pool-internals.js';
import { migrationSql, tablesAreCurrent } from './tables.js';

const INSUFFICIENT_PRIVILEGE = '42501';
/** The codes of a socket or a bad URL, and the SQLSTATEs of a server that refuses the log-in. */
const NO_CONNECTION = /^(E[A-Z_]+$|08|28|3D000|53300|57P03)/;
const NO_ANSWER = /connection terminated|timeout|SASL|SSL/i;

/** Starts pg-boss on tables that are current, or says which setting stands in the way. */
export async function startEngine(
  settings: JobsSettings,
  database: SqlDatabase | undefined,
  report: (error: unknown) => void,
): Promise<{ boss: PgBoss; connections: ConnectionWatch }> {
  const { options, schema, migrate, worker, lostAfter } = settings;
  const { connectionString } = options;
  const connection = connectionString ? { connectionString } : await database?.connectionOptions();
  const checkSeconds = Math.min(60, Math.ceil(lostAfter / 2_000));
  const patience = Math.min(5_000, lostAfter / 4);
  const connections = new ConnectionWatch(patience, report, () =>
    database?.distrustConnections?.(patience),
  );
  const { stream } = { ...connection, ...options.pgBoss } as { stream?: unknown };
  const boss = new PgBoss({
    ...connection,
    schema,
    migrate,
    max: 10,
    supervise: Boolean(worker),
    schedule: Boolean(worker),
    notifyHeartbeatIntervalMs: patience,
    notifyHeartbeatTimeoutMs: patience,
    superviseIntervalSeconds: checkSeconds,
    monitorIntervalSeconds: checkSeconds,
    cronMonitorIntervalSeconds: 5,
    // Its spans cover whole batches, and would become the parents of unrelated jobs.
    openTelemetry: { enabled: false },
    ...options.pgBoss,
    // The worker listens by itself.
    useListenNotify: false,
    ...{ stream: connections.stream(stream) },
  });
  boss.on('error', report);
  boss.on('warning', ({ message }) => new Logger('Jobs').warn(`pg-boss: ${message}`));
  try {
    await boss.start();
    connections.watch(boss);
    if (connectionString && database) await assertSameDatabase(boss.getDb(), database);
    await checkAssumptions(boss.getDb(), schema);
    await updateTables(boss.getDb(), settings);
  } catch (error) {
    await boss.stop({ graceful: false });
    connections.close();
    if (!migrate && /requires migrations/.test(String(error))) throw otherVersion(schema);
    if (!migrate && /not installed/.test(String(error))) throw notMigrated(schema);
    throw unreachable(error, connectionString !== undefined) ?? error;
  }
  return { boss, connections };
}

async function updateTables(db: SqlConnection, { schema, migrate }: JobsSettings): Promise<void> {
  if (await tablesAreCurrent(db, schema)) return;
  if (!migrate) throw outOfDate(schema, 'JobsModule has migrate: false');
  await db.executeSql(migrationSql(schema)).catch((error: unknown) => {
    const { code, message } = error as { code?: string; message: string };
    if (code !== INSUFFICIENT_PRIVILEGE) throw error;
    throw outOfDate(schema, `JobsModule's role may not change the schema (${message})`);
  });
}

function notMigrated(schema: string): Error {
  return new MediatorConfigurationError([
    `JobsModule has migrate: false, and its tables in the schema "${schema}" are missing. ` +
      `Start once with migrate: true, or run each entry of jobsSchemaSql({ schema: '${schema}' }) in a migration.`,
  ]);
}

function outOfDate(schema: string, cause: string): Error {
  return new MediatorConfigurationError([
    `${cause}, and its tables in the schema "${schema}" are out of date. ` +
      `As their owner, run the SQL of jobsSchemaSql({ schema: '${schema}' }).at(-1), from nestjs-mediator/pg-boss, ` +
      'or start once with migrate: true. Stored jobs are kept, and processes of the earlier release keep working.',
  ]);
}

function otherVersion(schema: string): Error {
  return new MediatorConfigurationError([
    `JobsModule has migrate: false, and the tables in the schema "${schema}" are of an older or newer pg-boss than this process has. ` +
      'Start with migrate: true, which upgrades older tables and leaves newer ones as they are.',
  ]);
}

function unreachable(error: unknown, hasOwnUrl: boolean): Error | undefined {
  // A host name with several addresses fails with an error that has a code and no message.
  const { message, code = '' } = Object(error) as { message?: string; code?: string };
  if (!NO_CONNECTION.test(code) && (code || !NO_ANSWER.test(message ?? ''))) return undefined;
  // Of a URL with no scheme, pg takes the password for a part of the database's name.
  const reason = (message || code).replace(/"[^"]*@.*"/, '"…"');
  const setting = hasOwnUrl
    ? "JobsModule's connectionString option"
    : 'the connection of PostgresModule or MikroOrmMediatorModule, which JobsModule shares';
  return new MediatorConfigurationError([
    `JobsModule cannot connect to its database: ${reason}. ` +
      `Check that PostgreSQL is running, and the address, database and user in ${setting}.`,
  ]);
}

async function assertSameDatabase(db: SqlConnection, database: SqlDatabase): Promise<void> {
  const sql =
    'select current_database() || extract(epoch from pg_postmaster_start_time()) as identity';
  const [ours, theirs] = await Promise.all([db.executeSql(sql), database.executeSql(sql)]);
  if (JSON.stringify(ours.rows) === JSON.stringify(theirs.rows)) return;
  throw new MediatorConfigurationError([
    "JobsModule's connectionString names another database than the ORM's, so a job could not commit with its command. " +
      'Remove connectionString, or point it at the same database.',
  ]);
}
