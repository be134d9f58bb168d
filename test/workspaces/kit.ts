import { randomUUID } from 'node:crypto';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EntityManager } from '@mikro-orm/postgresql';
import { Mediator, MediatorContext, SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import { launch } from '../../apps/workspaces/src/launch.js';
import { Clock } from '../../apps/workspaces/src/platform/running/clock.js';
import { readSettings } from '../../apps/workspaces/src/platform/running/settings.js';
import { createDatabase } from '../support/postgres.js';
import { countingProxy } from '../support/proxy.js';
import { advance, settle } from '../support/settle.js';
import { openBackOffice, type TestWorkspace } from './back-office.js';
import { Client, eventually } from './client.js';

export { Client, eventually, type TestWorkspace };
export type TestApp = Awaited<ReturnType<typeof startApp>>;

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
export async function startApp({ env = {}, countRoundTrips = false } = {}) {
  const database = await createDatabase();
  const proxy = countRoundTrips ? await countingProxy(database.url) : undefined;
  const dataDir = await mkdtemp(join(tmpdir(), 'workspaces-'));
  const clock = new TestClock();
  const operatorToken = randomUUID();
  const settings = readSettings({
    PORT: '0',
    DATA_DIR: dataDir,
    DATABASE_URL: proxy?.url ?? database.url,
    OPERATOR_TOKEN: operatorToken,
    LOG_LEVEL: process.env.LOG_LEVEL ?? 'error',
    ...env,
  });
  const running = await launch(settings, clock);
  const { nest } = running;
  const url = running.url!;
  const mediator = nest.get(Mediator);
  const { close, ...backOffice } = openBackOffice(url, operatorToken, database.url);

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
    counts: proxy?.counts,
    nest,
    mediator,
    clock,
    anonymous: new Client(url),
    ...backOffice,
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
      await close();
      proxy?.close();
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
