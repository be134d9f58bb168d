import type { ModulesContainer } from '@nestjs/core';

const named = new WeakMap<object, Set<object>>();

/** Keeps the ORM that `poolOf` was given, which need not be a provider. */
export function rememberSource(pool: object, source: object): void {
  named.set(pool, (named.get(pool) ?? new Set<object>()).add(source));
}

export function sourcesOf(pool: object): Iterable<object> {
  return named.get(pool) ?? [];
}

/** The app's providers and controllers, and the objects that their fields hold. */
export function objectsIn(modules: ModulesContainer): Set<object> {
  const found = new Set<object>();
  for (const { providers, controllers } of modules.values()) {
    for (const { instance } of [...providers.values(), ...controllers.values()]) {
      if (!isObject(instance) || ArrayBuffer.isView(instance)) continue;
      found.add(instance);
      for (const value of fieldsOf(instance)) if (isObject(value)) found.add(value);
    }
  }
  return found;
}

function fieldsOf(instance: object): unknown[] {
  try {
    return Object.values(Object.getOwnPropertyDescriptors(instance)).map(
      ({ value }): unknown => value,
    );
  } catch {
    // A proxy for a request's value throws outside a request.
    return [];
  }
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
