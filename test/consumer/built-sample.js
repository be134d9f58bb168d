import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';

/** Runs a build of the large sample as a process, and resolves once it serves requests. */
export async function startSample(main, settings) {
  const env = { PORT: '0', DEMO_DATA: 'true', LOG_LEVEL: 'warn', ...settings };
  const child = spawn(process.execPath, [main], { env });
  const exited = once(child, 'exit');
  let output = '';
  const address = await new Promise((resolve, reject) => {
    child.stderr.on('data', (chunk) => (output += chunk));
    child.stdout.on('data', (chunk) => {
      const found = /(http:\/\/127\.0\.0\.1:\d+)\/docs/.exec((output += chunk));
      if (found) resolve(found[1]);
    });
    void exited.then(() => reject(new Error(`${main} ended early:\n${output}`)));
  });

  return {
    output: () => output,
    /** A GET, or a POST of `body`. It must answer with `status`, or else with any 2xx. */
    async call(token, path, { body, headers, status } = {}) {
      const response = await fetch(`${address}/api/v1/${path}`, {
        ...(body && { method: 'POST', body: JSON.stringify(body) }),
        headers: {
          ...(token && { authorization: `Bearer ${token}` }),
          'content-type': 'application/json',
          // A kept connection could be closed just as it is used again.
          connection: 'close',
          ...headers,
        },
      });
      const text = await response.text();
      const isExpected = status ? response.status === status : response.ok;
      assert.ok(isExpected, `${path} answered ${response.status}: ${text}\n${output}`);
      return JSON.parse(text);
    },
    async stop() {
      child.kill('SIGTERM');
      await exited;
    },
  };
}

/** Resolves to the first truthy result of `check`. */
export async function until(what, check) {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await setTimeout(100)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Gave up waiting until ${what}.`);
}
