import { createMarker, refusing, shown } from 'nestjs-mediator';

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
  if (options === undefined) return refusing('@Cached', 'its options', options);
  const ttl = options?.ttl;
  if (ttl === undefined) return refusing('@Cached', 'a ttl', ttl);
  if (!(ttl > 0 && Number.isFinite(ttl))) {
    throw new TypeError(`@Cached has the ttl ${shown(ttl)}. Give a positive number of ms.`);
  }
  const tags = [options.tags ?? []].flat();
  return refusingTags('@Cached', tags) ?? CACHED({ ...options, tags });
}

/** Drops the tenant's cached replies that have one of these tags, once the handler has committed. */
export function InvalidatesCache<M = never>(
  ...tags: [CacheTag<M>, ...CacheTag<M>[]]
): ClassDecorator {
  if (tags.length === 0) throw new TypeError('@InvalidatesCache needs one or more tags.');
  return refusingTags('@InvalidatesCache', tags) ?? INVALIDATES(tags);
}

function refusingTags(decorator: string, tags: readonly unknown[]): ClassDecorator | undefined {
  const at = tags.findIndex((tag) => typeof tag !== 'string' && typeof tag !== 'function');
  return at < 0 ? undefined : refusing(decorator, 'a string or a function as a tag', tags[at]);
}

export function tagsFor(tags: readonly CacheTag[], message: unknown): string[] {
  return [
    ...new Set(tags.flatMap((tag) => (typeof tag === 'string' ? tag : tag(message as never)))),
  ];
}
