import type { Tenant } from '../messages/caller.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/**
 * The tenant for code that makes a key of it or compares it. Each level is a field of its own, and
 * each UUID is in lower case. Other ids are case-sensitive. If nothing changes, the same object is
 * returned.
 */
export function canonicalTenant<T extends Tenant | undefined>(tenant: T): T {
  if (!tenant) return tenant;
  let canonical = withHiddenLevels(tenant);
  for (const level of Object.keys(canonical)) {
    const value: unknown = canonical[level];
    if (typeof value !== 'string' || !UUID.test(value) || value === value.toLowerCase()) continue;
    canonical = { ...canonical, [level]: value.toLowerCase() };
  }
  return canonical;
}

/** An entity in the role of a tenant may have its levels as getters, which a spread or JSON misses. */
function withHiddenLevels<T extends Tenant>(tenant: T): T {
  let whole = tenant;
  let holder: unknown = tenant;
  for (; holder && holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const name of Object.getOwnPropertyNames(holder)) {
      if (Object.prototype.propertyIsEnumerable.call(whole, name)) continue;
      const value = levelOf(tenant, name);
      if (value !== undefined) whole = { ...whole, [name]: value };
    }
  }
  return whole;
}

function levelOf(tenant: Tenant, name: string): unknown {
  try {
    const value: unknown = tenant[name];
    // Any other number is likely to be a count or an age, which changes while the tenant does not.
    const isNumericId = /number|bigint/.test(typeof value) && /^id$|Id$|_id$/.test(name);
    return typeof value === 'string' || isNumericId ? value : undefined;
  } catch {
    // No handler can have read it either.
    return undefined;
  }
}
