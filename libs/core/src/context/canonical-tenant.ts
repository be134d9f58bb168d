import type { Tenant } from '../messages/caller.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/**
 * The tenant with each level that is a UUID in lower case, for code that makes a key of it or
 * compares it. Other ids are case-sensitive. If nothing changes, the same object is returned.
 */
export function canonicalTenant<T extends Tenant | undefined>(tenant: T): T {
  if (!tenant) return tenant;
  let canonical = tenant;
  // `id` may be an accessor, as on an entity in the role of a tenant.
  for (const level of ['id', ...Object.keys(tenant)]) {
    const value: unknown = canonical[level];
    if (typeof value !== 'string' || !UUID.test(value) || value === value.toLowerCase()) continue;
    canonical = { ...canonical, [level]: value.toLowerCase() };
  }
  return canonical;
}
