import { builtInstance, type NestModule } from '../container/nest-internals.js';
import type { Planning } from './chain.js';

/**
 * An add-on puts a `Reader` under this key on the class of a provider that holds decorated classes,
 * as an ORM holds entities. Nest knows nothing of those, and the add-on's module may be missing.
 */
const HELD_DECORATORS = 'nestjs-mediator:held-decorators';

type Reader = (instance: object) => { owner: string; decorator: string; requires: string }[];

/** Reports decorators on such classes whose module is not imported. */
export function checkHeldDecorators(planning: Planning, modules: readonly NestModule[]): void {
  for (const { providers } of modules) {
    for (const provider of providers.values()) {
      const instance = builtInstance(provider);
      if (typeof instance !== 'object' || instance === null) continue;
      // Not `instance.constructor`: a provider may be a proxy that throws outside a request.
      const type: unknown = (Object.getPrototypeOf(instance) as object | null)?.constructor;
      if (typeof type !== 'function') continue;
      const read = Reflect.getMetadata(HELD_DECORATORS, type) as Reader | undefined;
      for (const { owner, decorator, requires } of read?.(instance) ?? []) {
        if (planning.extensions.has(requires)) continue;
        planning.problems.push(
          `${owner} has ${decorator}, which does not work without ${requires}. ` +
            `Import ${requires}, or remove the decorator.`,
        );
      }
    }
  }
}
