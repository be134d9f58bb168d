import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { newSecret } from '../../platform/security/secrets.js';

export interface DemoAccess {
  workspaceId: string;
  ownerToken: string;
  memberToken: string;
}

/** What `demo.json` holds. A file that is missing or spoilt holds nothing, and is written anew. */
export async function readDemoAccess(
  dataDir: string,
): Promise<Record<string, Partial<DemoAccess> | undefined>> {
  try {
    return { ...(JSON.parse(await readFile(join(dataDir, 'demo.json'), 'utf8')) as object) };
  } catch {
    return {};
  }
}

export function writeDemoAccess(
  dataDir: string,
  access: Record<string, DemoAccess>,
): Promise<void> {
  return writeSecret(dataDir, 'demo.json', JSON.stringify(access, null, 2));
}

/** The demo's stand-in for `OPERATOR_TOKEN`: random, and kept across restarts. */
export async function demoOperatorToken(dataDir: string): Promise<string> {
  const kept = await readFile(join(dataDir, 'operator-token'), 'utf8').catch(() => '');
  if (kept.trim().length >= 32) return kept.trim();
  const token = newSecret();
  await writeSecret(dataDir, 'operator-token', token);
  return token;
}

async function writeSecret(dataDir: string, name: string, text: string): Promise<void> {
  const path = join(dataDir, name);
  await mkdir(dataDir, { recursive: true });
  await writeFile(`${path}.part`, `${text}\n`, { mode: 0o600 });
  await rename(`${path}.part`, path);
}
