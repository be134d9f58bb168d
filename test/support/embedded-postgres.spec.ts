import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, statSync, existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../apps/workspaces/src/database/embedded-postgres.js';
import { execArgv } from './typescript-process.js';

const parent = mkdtempSync(join(tmpdir(), 'mediator-launcher-'));
const directory = join(parent, 'postgres');
let server;

async function query(url, sql) {
  const client = new pg.Client({ connectionString: url });
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

beforeAll(async () => {
  server = await startEmbeddedPostgres({ directory, settings: { fsync: 'off' } });
  await query(server.url, 'create table kept as select 1 as id');
});
beforeEach(() => server.start());
afterAll(async () => {
  await server?.stop();
  rmSync(parent, { recursive: true });
});

it('serves loopback only, behind a password, from a private folder that stays private', async () => {
  expect(await query(server.url, 'show listen_addresses')).toEqual([
    { listen_addresses: '127.0.0.1' },
  ]);
  const guess = Object.assign(new URL(server.url), { password: 'postgres' });
  await expect(query(guess.href, 'select 1')).rejects.toThrow('password authentication failed');
  expect(statSync(parent).mode & 0o777).toBe(0o700);
});

it.each(['stop', 'kill'])('keeps its address and its data after a %s', async (end) => {
  await server[end]();
  await expect(query(server.url, 'select 1')).rejects.toThrow('ECONNREFUSED');
  await server.start();
  expect(await query(server.url, 'table kept')).toEqual([{ id: 1 }]);
});

it('joins a running server, and leaves stopping it to its owner', async () => {
  const guest = await startEmbeddedPostgres({ directory });
  expect(guest.url).toBe(server.url);
  await guest.stop();
  expect(await query(server.url, 'table kept')).toEqual([{ id: 1 }]);
});

it('stops when the process that started it is killed', async () => {
  await server.stop();
  const owner = fork(new URL('./fixtures/postgres-owner.ts', import.meta.url), [directory], {
    execArgv,
  });
  const [url] = await once(owner, 'message');
  expect(await query(url, 'table kept')).toEqual([{ id: 1 }]);
  owner.kill('SIGKILL');
  while (existsSync(join(directory, 'data', 'postmaster.pid'))) await delay(20);
  await expect(query(url, 'select 1')).rejects.toThrow('ECONNREFUSED');
});

it("reports PostgreSQL's reason when it cannot start", async () => {
  await server.stop();
  const taken = createServer().listen(0, '127.0.0.1');
  await once(taken, 'listening');
  await expect(startEmbeddedPostgres({ directory, port: taken.address().port })).rejects.toThrow(
    /did not start[^]*Address already in use/,
  );
  taken.close();
});

it('refuses a POSTGRES_BIN that holds no PostgreSQL', async () => {
  await server.stop();
  const before = process.env.POSTGRES_BIN;
  process.env.POSTGRES_BIN = directory;
  try {
    await expect(server.start()).rejects.toThrow(
      `POSTGRES_BIN is ${directory}, which has no postgres`,
    );
  } finally {
    process.env.POSTGRES_BIN = before ?? '';
  }
});
