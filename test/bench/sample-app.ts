import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createDatabase } from '../support/postgres.js';
import { openBackOffice } from '../workspaces/back-office.js';

export type BuiltApp = Awaited<ReturnType<typeof startBuiltApp>>;

/** Runs the sample that was built in `checkout` as `npm start` does, on a database of its own. */
export async function startBuiltApp(checkout: string) {
  const database = await createDatabase();
  const dataDir = await mkdtemp(join(tmpdir(), 'workspaces-'));
  const operatorToken = randomUUID();
  const probe = new URL('sample-probe.js', import.meta.url).href;
  const child = fork(join(checkout, 'dist/apps/workspaces/main.js'), {
    execArgv: ['--enable-source-maps', '--import', probe],
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    env: {
      PORT: '0',
      DATA_DIR: dataDir,
      DATABASE_URL: database.url,
      OPERATOR_TOKEN: operatorToken,
      LOG_LEVEL: 'error',
    },
  });
  const removed = once(child, 'exit').then(async () => {
    await database.drop();
    await rm(dataDir, { recursive: true });
  });
  const hasEnded = () => removed.then(() => Promise.reject(new Error(`${checkout}'s app ended.`)));

  const ready = new Promise<string>((resolve) => {
    let output = '';
    child.stdout!.on('data', (data) => {
      const match = /is ready at (\S+)\. /.exec((output += data));
      if (match) resolve(match[1]);
    });
  });
  const url = await Promise.race([ready, hasEnded()]);
  const { close, ...backOffice } = openBackOffice(url, operatorToken, database.url);

  return {
    url,
    ...backOffice,
    /** The processor time that the app's process has used so far, and its resident memory now. */
    async usage() {
      child.send('usage');
      const [usage] = await Promise.race([once(child, 'message'), hasEnded()]);
      return usage as { cpuMs: number; rssMiB: number };
    },
    async stop() {
      await close();
      child.kill('SIGTERM');
      await removed;
    },
  };
}
