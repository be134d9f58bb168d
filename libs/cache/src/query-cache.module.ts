import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import {
  type HandlerInfo,
  MediatorModule,
  type PlanDraft,
  provideExtension,
} from 'nestjs-mediator';
import { CachedPipeline } from './cached.pipeline.js';
import { CACHED, INVALIDATES, MODULE } from './decorators.js';
import { InvalidateAfterFlushPipeline, InvalidationPipeline } from './invalidation.pipeline.js';
import { OwnTransactionPipeline } from './own-transaction.pipeline.js';
import { type CacheStore, GuardedStore, MemoryStore } from './store.js';
import { TagVersions } from './tag-versions.js';

/** The options of `QueryCacheModule.forRoot`. */
export interface QueryCacheOptions {
  /** Where replies are kept. Several processes need a shared store. By default, bounded memory. */
  store?: CacheStore;
  /** How long to wait for one call to the store, in ms. 1,000 by default. */
  storeTimeout?: number;
}

/** The options of `QueryCacheModule.forRootAsync`. */
export type QueryCacheAsyncOptions = ConfigurableModuleAsyncOptions<
  QueryCacheOptions,
  'createQueryCacheOptions'
>;

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<QueryCacheOptions>()
    .setFactoryMethodName('createQueryCacheOptions')
    .build();

function plan(draft: PlanDraft): void {
  const cached = draft.read(CACHED).at(-1);
  if (cached && (draft.kind !== 'query' || draft.stream)) {
    draft.problem(
      `${draft.handler.name} has @Cached, which is only for queries that are not streams. Remove it.`,
    );
  } else if (cached) {
    draft.add('timeout', { use: OwnTransactionPipeline, options: { rule: cached, chain: draft } });
    draft.add('cache', { use: CachedPipeline, options: cached });
  }
  const tags = draft.read(INVALIDATES).flat();
  if (tags.length === 0) return;
  // The last stage before the transaction's.
  draft.add('timeout', InvalidateAfterFlushPipeline);
  draft.add('cache', { use: InvalidationPipeline, options: tags });
}

// A new extension for each import, so that a second one is reported and does not split the cache.
function extension(): Provider {
  return provideExtension({
    name: MODULE,
    plan,
    check(app) {
      const byName = new Map<string, HandlerInfo>();
      for (const info of app.handlers.filter((handler) => handler.read(CACHED).length > 0)) {
        const other = byName.get(info.name);
        byName.set(info.name, info);
        if (!other) continue;
        app.problem(
          `${other.handler.name} and ${info.handler.name} cache two queries that are both named ` +
            `${info.name}, so they would share replies. Give each a @MessageName.`,
        );
      }
    },
  });
}

function complete({ imports = [], providers = [] }: DynamicModule): DynamicModule {
  return {
    module: QueryCacheModule,
    imports: [MediatorModule, ...imports],
    providers: [
      ...providers,
      extension(),
      CachedPipeline,
      OwnTransactionPipeline,
      InvalidationPipeline,
      InvalidateAfterFlushPipeline,
      {
        provide: GuardedStore,
        inject: [MODULE_OPTIONS_TOKEN],
        useFactory: ({ store = new MemoryStore(), storeTimeout = 1000 }: QueryCacheOptions) =>
          new GuardedStore(store, storeTimeout),
      },
      {
        provide: TagVersions,
        inject: [GuardedStore],
        useFactory: (store: GuardedStore) => new TagVersions(store),
      },
    ],
  };
}

/** Switches `@Cached` and `@InvalidatesCache` on. Import it once. */
@Module({})
export class QueryCacheModule {
  static forRoot(options: QueryCacheOptions = {}): DynamicModule {
    return complete(ConfigurableModuleClass.register(options));
  }

  static forRootAsync(options: QueryCacheAsyncOptions): DynamicModule {
    return complete(ConfigurableModuleClass.registerAsync(options));
  }
}
