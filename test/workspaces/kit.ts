import { randomUUID } from 'node:crypto';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EntityManager } from '@mikro-orm/postgresql';
import { Mediator, MediatorContext, SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import pg from 'pg';
import { launch } from '../../apps/workspaces/src/launch.js';
import { Clock } from '../../apps/workspaces/src/platform/running/clock.js';
import { readSettings } from '../../apps/workspaces/src/platform/running/settings.js';
import { createDatabase } from '../support/postgres.js';
import { advance, settle } from '../support/settle.js';
import { Client, eventually } from './client.js';

export { Client, eventually };
export type TestApp = Awaited<ReturnType<typeof startApp>>;
export type TestWorkspace = Awaited<ReturnType<TestApp['workspace']>>;

/** Tells the real time until it is set, and then stands still. */
export class TestClock extends Clock {
  private fixed: number | undefined;

  override now() {
    return new Date(this.fixed ?? Date.now());
  }

  set(date: Date | string) {
    this.fixed = new Date(date).getTime();
  }

  advance(ms: number) {
    this.fixed = this.now().getTime() + ms;
  }

  reset() {
    this.fixed = undefined;
  }
}

/** Runs the whole sample in this process, over real HTTP, on a database of its own. */
export async function startApp({ env = {} }: { env?: Record<string, string> } = {}) {
  const database = await createDatabase();
  const dataDir = await mkdtemp(join(tmpdir(), 'workspaces-'));
  const clock = new TestClock();
  const operatorToken = randomUUID();
  const settings = readSettings({
    PORT: '0',
    DATA_DIR: dataDir,
    DATABASE_URL: database.url,
    OPERATOR_TOKEN: operatorToken,
    LOG_LEVEL: process.env.LOG_LEVEL ?? 'error',
    ...env,
  });
  const running = await launch(settings, clock);
  const { nest } = running;
  const url = running.url!;
  const mediator = nest.get(Mediator);
  const operator = new Client(url, operatorToken);
  const pool = new pg.Pool({ connectionString: database.url, max: 2 });
  pool.on('error', () => undefined);

  /** As the superuser, whom no policy binds. */
  const sql = async (text: string, values?: unknown[]) => (await pool.query(text, values)).rows;

  async function signUp(name = 'Test user') {
    const email = `${randomUUID()}@users.example`;
    const { id, token } = await operator.create('operator/users', { email, name });
    return new Client(url, token, id, email);
  }

  async function workspace(name = 'Test workspace') {
    const founder = await signUp();
    const { id } = (await founder.create('workspaces', { name })) as { id: string };
    const [namespace] = await sql('select id from namespace where workspace_id = $1', [id]);
    return {
      id,
      namespaceId: namespace.id as string,
      owner: founder.in(id),
      operator: operator.in(id),
      /** Adds a user straight to a system team, with no invitation and no event. */
      async join(team: 'owners' | 'admins' | 'members', user?: Client) {
        user ??= await signUp();
        await sql(
          `insert into membership (id, workspace_id, user_id, team_id, created_at)
           select gen_random_uuid(), workspace_id, $3, id, now() from team
           where workspace_id = $1 and system = $2`,
          [id, team, user.userId],
        );
        return user.in(id);
      },
    };
  }

  /** The mail that was written to files, oldest first. */
  async function mails() {
    const folder = join(dataDir, 'mail');
    const names = (await readdir(folder).catch(() => [])).filter((name) => name.endsWith('.eml'));
    return Promise.all(
      names.sort().map(async (name) => parseMail(await readFile(join(folder, name), 'utf8'))),
    );
  }

  return {
    url,
    databaseUrl: database.url,
    dataDir,
    nest,
    mediator,
    clock,
    anonymous: new Client(url),
    operator,
    sql,
    signUp,
    workspace,
    mails,
    /** Runs `work` as the system in a workspace. */
    within<T>(
      { id, namespaceId }: { id: string; namespaceId?: string },
      work: (em: EntityManager) => Promise<T>,
    ) {
      const values = { tenant: { id, namespaceId }, principal: SYSTEM_PRINCIPAL };
      return nest.get(MediatorContext).run(values, () => work(nest.get(EntityManager)));
    },
    /** Waits until no job or background work is left. */
    settle: () => settle(nest),
    /** Runs the retries and delayed jobs that fall due in that time. It does not move `clock`. */
    advance: (ms: number) => advance(nest, ms),
    /** The token in the `nth` invitation mailed to an address. */
    async invitationToken(email: string, nth = 0) {
      await settle(nest);
      const sent = (await mails()).filter(({ to }) => to.includes(email));
      const token = sent.flatMap(({ text }) => /^[\da-f]{64}$/m.exec(text) ?? [])[nth];
      if (!token) throw new Error(`No invitation has been mailed to ${email}.`);
      return token;
    },
    async stop() {
      await running.stop();
      await pool.end();
      await database.drop();
      await rm(dataDir, { recursive: true });
    },
  };
}

export function parseMail(raw: string) {
  const [head = '', ...rest] = raw.replaceAll('\r\n', '\n').split('\n\n');
  const headers = head.replace(/\n[ \t]+/g, ' ').split('\n');
  const header = (name: string) =>
    headers.find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2) ?? '';
  const text = rest.join('\n\n').replaceAll('=\n', '');
  return { raw, headers, to: header('To'), subject: header('Subject'), text };
}
