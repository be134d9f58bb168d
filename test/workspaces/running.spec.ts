import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp, readdir, readFile, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../apps/workspaces/src/database/embedded-postgres.js';
import { launch } from '../../apps/workspaces/src/launch.js';
import { readSettings } from '../../apps/workspaces/src/platform/running/settings.js';
import { createDatabase } from '../support/postgres.js';
import { endApps, spawnApp } from './app-process.js';
import { Client, eventually } from './client.js';

// These tests follow one data folder through a first start, a stop, a crash and a split into roles.
let DATA_DIR: string;
let app: ReturnType<typeof spawnApp>;
let demo: any;

const bash = async (script: string, env = {}) =>
  (
    await promisify(execFile)('bash', ['-c', script], {
      env: { PATH: process.env.PATH, ...env },
      timeout: 50_000,
    })
  ).stdout;
const owner = async () => new Client(await app.ready, demo.acme.ownerToken);
const projectNames = async () =>
  (await (await owner()).get('projects?sort=name')).body.items.map(({ name }) => name);
const lockFile = () => join(DATA_DIR, 'postgres/data/postmaster.pid');
const databasePid = async () => Number.parseInt(await readFile(lockFile(), 'utf8'));
const mailCount = async (subject: string) => {
  const files = (await readdir(join(DATA_DIR, 'mail'))).filter((name) => name.endsWith('.eml'));
  const mails = await Promise.all(
    files.map((name) => readFile(join(DATA_DIR, 'mail', name), 'utf8')),
  );
  return mails.filter((mail) => mail.includes(subject)).length;
};

beforeAll(async () => {
  DATA_DIR = await mkdtemp(join(tmpdir(), 'workspaces-'));
  app = spawnApp({ DATA_DIR });
  await app.ready;
  demo = JSON.parse(await readFile(join(DATA_DIR, 'demo.json'), 'utf8'));
});
afterAll(async () => {
  await endApps();
  await rm(DATA_DIR, { recursive: true, maxRetries: 10 });
});

test('a first start writes demo.json, and prints a curl line and a Swagger address that work', async () => {
  const access = {
    workspaceId: expect.any(String),
    ownerToken: expect.any(String),
    memberToken: expect.any(String),
  };
  expect(demo).toEqual({ acme: access, globex: access });
  expect((await stat(join(DATA_DIR, 'demo.json'))).mode & 0o777).toBe(0o600);
  const curl = await eventually(() => /curl .*(?=\n)/.exec(app.output())![0]);
  expect(JSON.parse(await bash(curl))).toEqual({ items: [], nextCursor: null });
  expect(await (await fetch(/http\S+\/docs/.exec(app.output())![0])).text()).toContain(
    'swagger-ui',
  );
});

test('the address that it prints leads to Swagger UI, with no token', async () => {
  const response = await fetch(await app.ready);
  expect([response.status, response.url]).toEqual([200, `${await app.ready}/docs`]);
  expect(await response.text()).toContain('swagger-ui');
});

test("the tour's commands print what the page says", async () => {
  const page = await readFile(new URL('../../docs/sample-app.md', import.meta.url), 'utf8');
  const lines = [...page.matchAll(/```console\n([^]*?)\n```/g)].flatMap(([, block]) =>
    block.split('\n'),
  );
  const commands = lines.filter((line) => line.startsWith('$ '));
  expect(commands.length).toBeGreaterThan(20);
  // Echoing each command makes the output a transcript, which must equal the page's.
  const script = commands.map((line) => `cat <<'END'\n${line}\nEND\n${line.slice(2)}`).join('\n');
  const PORT = new URL(await app.ready).port;
  expect((await bash(script, { PORT, DATA_DIR })).trimEnd().split('\n')).toEqual(lines);

  const paths = page.match(/(?<=\| `|, `)[\w./-]+\.ts(?=`)/g)!;
  const source = new URL('../../apps/workspaces/src/', import.meta.url);
  expect(paths.filter((path) => !existsSync(new URL(path, source)))).toEqual([]);
});

test('Ctrl-C stops the app and its database, and the next start has the same data and tokens', async () => {
  await (await owner()).create('projects', { name: 'Before the stop' });
  const members = (await (await owner()).get('members')).body;
  expect(await app.end('SIGINT')).toBe(0);
  expect(existsSync(lockFile())).toBe(false);

  app = spawnApp({ DATA_DIR, ROLE: 'web' });
  expect(await projectNames()).toContain('Before the stop');
  expect((await (await owner()).get('members')).body).toEqual(members);
  expect(JSON.parse(await readFile(join(DATA_DIR, 'demo.json'), 'utf8'))).toEqual(demo);
});

test('what was committed survives a SIGKILL of the database and the app, queued jobs included', async () => {
  const client = await owner();
  await client.create('projects', { name: 'Before the crash' });
  await client.create('invitations', { email: 'queued@acme.example' });

  process.kill(await databasePid(), 'SIGKILL');
  await eventually(async () => {
    expect(await new Client(await app.ready).get('/health')).toMatchObject({
      status: 503,
      body: { status: 'unhealthy' },
    });
    expect(await client.get('projects')).toMatchObject({
      status: 503,
      body: { code: 'UNAVAILABLE' },
    });
  });
  await app.end('SIGKILL');
  // The web process ran no job.
  expect(await mailCount('To: queued@acme.example')).toBe(0);

  app = spawnApp({ DATA_DIR, ROLE: 'worker' });
  expect(await app.ready).toBeUndefined();
  const { url } = await startEmbeddedPostgres({ directory: join(DATA_DIR, 'postgres') });
  const database = new pg.Client(url);
  await database.connect();
  const { rows } = await database.query('select name from project').finally(() => database.end());
  expect(rows).toContainEqual({ name: 'Before the crash' });
  await eventually(async () => expect(await mailCount('To: queued@acme.example')).toBe(1));
});

describe('settings', () => {
  test('name every bad variable', () => {
    expect(() => readSettings({ ROLE: 'both', PORT: '80a', OPERATOR_TOKEN: 'short' })).toThrow(
      /^ROLE must .*\nPORT must .*\nOPERATOR_TOKEN must .*$/,
    );
  });

  test('name DATABASE_URL when its database does not exist', async () => {
    const database = await createDatabase();
    await database.drop();
    await expect(launch(readSettings({ DATABASE_URL: database.url }))).rejects.toThrow(
      /^The database cannot be reached: .* does not exist\. Check DATABASE_URL\.$/,
    );
  });

  test('give a database of your own no demo data unless asked', () => {
    const DATABASE_URL = 'postgresql://127.0.0.1/app';
    expect(readSettings({ DATABASE_URL })).toMatchObject({
      demoData: false,
      operatorToken: undefined,
    });
    expect(readSettings({ DATABASE_URL, DEMO_DATA: 'true' }).demoData).toBe(true);
    expect(readSettings({ DATABASE_URL: '' }).demoData).toBe(true);
  });
});
