export { Cached, type CachedOptions, type CacheTag, InvalidatesCache } from './decorators.js';
export {
  type QueryCacheAsyncOptions,
  QueryCacheModule,
  type QueryCacheOptions,
} from './query-cache.module.js';
export type { CacheStore } from './store.js';
