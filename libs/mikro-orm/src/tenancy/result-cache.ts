import { randomUUID } from 'node:crypto';
import type { MikroORM } from '@mikro-orm/core';
import { extendManager } from '../mikro-orm-internals.js';
import { type Manager } from './filter-internals.js';
import type { Scopes } from './scopes.js';

// When a generation expires, its entries only miss.
const GENERATION_TTL = 86_400_000;

/**
 * Keeps each tenant's entries in MikroORM's result cache apart. A named entry has a generation that
 * all tenants share, so `em.clearCache(name)` clears it for all of them with one call to the adapter.
 */
export function scopeResultCache(orm: MikroORM, scopes: Scopes): void {
  const adapter = orm.config.getResultCacheAdapter();
  const generationOf = (name: string): string => JSON.stringify(['mediator:generation', name]);

  extendManager<Manager>(
    orm,
    (Base) =>
      class extends Base {
        override async tryCache(
          entity: unknown,
          given: unknown,
          key: unknown,
          ...rest: unknown[]
        ): Promise<unknown> {
          const config: unknown = given ?? orm.config.get('resultCache').global;
          if (!config) return undefined;
          const scope = scopes.current;
          if (scope === scopes.none) return super.tryCache(entity, config, key, ...rest);
          if (!Array.isArray(config))
            return super.tryCache(entity, config, [key, scope.key], ...rest);

          const [name, ttl] = config as [string, number];
          const own = JSON.stringify(['mediator:entry', name, scope.key]);
          const stamp = JSON.stringify(['mediator:stamp', name, scope.key]);
          const keep = (under: string, value: unknown): unknown =>
            adapter.set(under, value, '', Math.max(ttl, GENERATION_TTL));
          let generation: unknown = await adapter.get(generationOf(name));
          if (!generation) await keep(generationOf(name), (generation = randomUUID()));
          if ((await adapter.get(stamp)) !== generation) {
            await super.clearCache(own);
            await keep(stamp, generation);
          }
          return super.tryCache(entity, [own, ttl], key, ...rest);
        }

        override async clearCache(name: string): Promise<void> {
          await super.clearCache(name);
          await adapter.remove(generationOf(name));
        }
      },
  );
}
