import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { execArgv } from '../support/typescript-process.js';

const MAIN = fileURLToPath(new URL('../../apps/workspaces/src/main.ts', import.meta.url));
const running = new Set<ChildProcess>();

/** Runs main.ts as `npm start` would, with no settings but those in `env`. */
export function spawnApp(env: { DATA_DIR: string; ROLE?: string }) {
  const NODE_COMPILE_CACHE = `${env.DATA_DIR}/compiled`;
  const child = spawn(process.execPath, [...execArgv, MAIN], {
    env: { PATH: process.env.PATH, NODE_COMPILE_CACHE, PORT: '0', LOG_LEVEL: 'error', ...env },
  });
  running.add(child);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const exited = once(child, 'exit').then(([code]) => {
    running.delete(child);
    return code as number | null;
  });

  /** Resolves to the app's address, which a worker lacks. */
  const ready = new Promise<string>((resolve, reject) => {
    child.stdout.on('data', () => {
      const match = /is ready(?: at (\S+))?\. Ctrl-C/.exec(output);
      if (match) resolve(match[1]);
    });
    child.on('close', () => reject(new Error(`The app ended:\n${output}`)));
  });

  return {
    ready,
    output: () => output,
    exited,
    end(signal: NodeJS.Signals) {
      child.kill(signal);
      return exited;
    },
  };
}

export async function endApps() {
  for (const child of running) {
    if (child.kill('SIGTERM')) await once(child, 'exit');
  }
}
