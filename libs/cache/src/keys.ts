import { createHash } from 'node:crypto';

/** A store key for JSON parts. The order of an object's fields does not count. */
export function keyOf(kind: 'tag' | 'reply', ...parts: unknown[]): string {
  const text = JSON.stringify(parts, (_, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value,
  );
  // The 1 is the entry format. A release that changes it simply misses older entries.
  return `mediator:1:${kind}:${createHash('sha256').update(text).digest('base64url')}`;
}
