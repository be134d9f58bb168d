import { join } from 'node:path';
import { readDemoAccess } from './features/demo/demo-files.js';
import type { RunningApp } from './launch.js';

/** What the app prints once it is ready. */
export async function greeting({ url, settings }: RunningApp): Promise<string> {
  if (url === undefined) return '\nThe worker is ready. Ctrl-C stops it.\n';
  const token = settings.demoData && (await readDemoAccess(settings.dataDir)).acme?.ownerToken;
  const curl = token
    ? `curl -H 'Authorization: Bearer ${token}' ${url}/api/v1/projects`
    : `curl ${url}/health`;
  return [
    '',
    `Workspaces is ready at ${url}. Ctrl-C stops it.`,
    '',
    `  Swagger UI   ${url}/docs`,
    ...(token ? [`  Demo tokens  ${join(settings.dataDir, 'demo.json')}`] : []),
    '',
    `  ${curl}`,
    '',
  ].join('\n');
}
