import { createMarker } from 'nestjs-mediator';

/** A tag, or a function from the message to its tags. */
export type CacheTag<M = never> = string | ((message: M) => string | readonly string[]);

/** The options of `@Cached`. */
export interface CachedOptions<M = never> {
  /** How long a reply is kept, in ms. */
  ttl: number;
  /** What `@InvalidatesCache` can name to drop the reply. */
  tags?: CacheTag<M> | readonly CacheTag<M>[];
  /** Shares the reply among a tenant's principals. Only for replies that do not depend on who asks. */
  shared?: boolean;
}

/** `CachedOptions`, with its tags as a list. */
export type CacheRule = CachedOptions & { tags: readonly CacheTag[] };

export const MODULE = 'QueryCacheModule';
export const CACHED = createMarker<CacheRule>('@Cached', { requires: MODULE });
export const INVALIDATES = createMarker<readonly CacheTag[]>('@InvalidatesCache', {
  requires: MODULE,
});

/** Caches a query's reply by message, tenant and principal. Checks still run on a hit. */
export function Cached<M = never>(options: CachedOptions<M>): ClassDecorator {
  if (!(options?.ttl > 0 && Number.isFinite(options.ttl))) {
    throw new TypeError(`@Cached has the ttl ${options?.ttl}. Give a positive number of ms.`);
  }
  const tags = [options.tags ?? []].flat();
  requireTags('@Cached', tags);
  return CACHED({ ...options, tags });
}

/** Drops the tenant's cached replies that have one of these tags, once the handler has committed. */
export function InvalidatesCache<M = never>(
  ...tags: [CacheTag<M>, ...CacheTag<M>[]]
): ClassDecorator {
  if (tags.length === 0) throw new TypeError('@InvalidatesCache needs one or more tags.');
  requireTags('@InvalidatesCache', tags);
  return INVALIDATES(tags);
}

function requireTags(decorator: string, tags: readonly unknown[]): void {
  if (tags.every((tag) => ['string', 'function'].includes(typeof tag))) return;
  throw new TypeError(
    `${decorator} needs tags that are each a string or a function. ` +
      'If one is an imported constant, a circular import is the likely cause.',
  );
}

export function tagsFor(tags: readonly CacheTag[], message: unknown): string[] {
  return [
    ...new Set(tags.flatMap((tag) => (typeof tag === 'string' ? tag : tag(message as never)))),
  ];
}
