import { createHash, randomBytes } from 'node:crypto';

/** 256 random bits, as text that is safe in a header, a URL and a shell. */
export function newSecret(): string {
  return randomBytes(32).toString('hex');
}

/** What is stored in a secret's place. A random secret needs no salt and no slow hash. */
export function hashOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64url');
}
