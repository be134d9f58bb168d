import { randomBytes } from 'node:crypto';
import pg from 'pg';

export interface TestDatabase {
  /** The superuser's URL for the new database. */
  url: string;
  /** Drops the database, ending any connection still open to it. */
  drop: () => Promise<void>;
}

/** Creates an empty database on the run's server, or on `TEST_DATABASE_URL` when that is set. */
export async function createDatabase(): Promise<TestDatabase> {
  const server = await serverUrl();
  const name = `test_${randomBytes(8).toString('hex')}`;
  await execute(server, `create database ${name}`);
  const url = new URL(server);
  url.pathname = `/${name}`;
  return {
    url: url.href,
    drop: () => execute(server, `drop database if exists ${name} with (force)`),
  };
}

async function serverUrl(): Promise<string> {
  const { TEST_DATABASE_URL, TEST_DATABASE_DESK } = process.env;
  if (TEST_DATABASE_URL) return TEST_DATABASE_URL;
  if (!TEST_DATABASE_DESK) {
    throw new Error(
      'No test server: run this through jest or `npm run bench`, or set TEST_DATABASE_URL.',
    );
  }
  const response = await fetch(TEST_DATABASE_DESK);
  if (!response.ok) throw new Error(await response.text());
  return response.text();
}

async function execute(connectionString: string, sql: string): Promise<void> {
  const client = new pg.Client({ connectionString });
  await client.connect();
  try {
    await client.query(sql);
  } finally {
    await client.end();
  }
}
