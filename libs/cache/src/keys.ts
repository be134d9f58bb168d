import { createHash } from 'node:crypto';
import { canonicalTenant, type Tenant } from 'nestjs-mediator';

/** A store key for JSON parts. */
export function keyOf(kind: 'tag' | 'reply', ...parts: unknown[]): string {
  const text = sortedJson(parts);
  // The 1 is the entry format. A release that changes it simply misses older entries.
  return `mediator:1:${kind}:${createHash('sha256').update(text).digest('base64url')}`;
}

/** The keys of a tenant's tags. They leave its inner levels out. */
export function tagKeys(tenant: Tenant | undefined, tags: readonly string[]): string[] {
  const id = canonicalTenant(tenant)?.id;
  return tags.map((tag) => keyOf('tag', id, tag));
}

/** JSON in which the order of an object's fields does not count. */
export function sortedJson(data: unknown): string {
  return JSON.stringify(data, (_, value: unknown) => {
    if (typeof value === 'bigint') return value.toString();
    return typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  });
}
