import { Inject, Injectable, Logger } from '@nestjs/common';
import {
  ACROSS_TENANTS,
  canonicalTenant,
  type JsonValue,
  MediatorContext,
  type Next,
  PayloadCodec,
  type PipelineBehavior,
  type PipelineInfo,
  principalIdOf,
  UNIT_OF_WORK,
} from 'nestjs-mediator';
import { type CacheRule, tagsFor } from './decorators.js';
import { keyOf, sortedJson, tagKeys } from './keys.js';
import { OWN_TRANSACTION, type OwnTransaction } from './own-transaction.pipeline.js';
import { GuardedStore } from './store.js';
import { TagVersions } from './tag-versions.js';

const MAX_REPLY_BYTES = 1024 * 1024;

/** One caller's reply, and its stored form for the callers that waited on it. */
interface Loaded {
  reply: unknown;
  text: string | undefined;
}

/** Answers a `@Cached` query from the store. */
@Injectable()
export class CachedPipeline implements PipelineBehavior<CacheRule> {
  private readonly codec = new PayloadCodec({ learn: true, maxBytes: MAX_REPLY_BYTES });
  private readonly loading = new Map<string, Promise<string | undefined>>();
  private readonly warned = new Set<string>();

  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(GuardedStore) private readonly store: GuardedStore,
    @Inject(TagVersions) private readonly versions: TagVersions,
  ) {}

  async handle(query: unknown, next: Next, info: PipelineInfo<CacheRule>): Promise<unknown> {
    const { inTransaction } = this.context;
    const own = inTransaction ? this.context.local(OWN_TRANSACTION) : undefined;
    // A caller's transaction must see its own writes, and what it reads may yet be rolled back.
    if (inTransaction && !own) return next(query);
    // Every tenant's rows must not reach a caller that merely has no tenant.
    if (!this.context.tenant && this.context.local(ACROSS_TENANTS)) return next(query);
    const key = await this.keyFor(query, info, own);
    if (key === undefined) return next(query);

    const shared = this.loading.get(key);
    if (shared) {
      const text = await shared;
      return text === undefined ? next(query) : this.decode(text);
    }
    const loaded = this.load(key, query, next, info);
    const forOthers = loaded.then(
      async ({ text }) => (!own || (await own.committed) ? text : undefined),
      // One caller's timeout or disconnection is not the others' failure.
      (error: unknown) => (this.context.signal?.aborted ? undefined : Promise.reject(error)),
    );
    forOthers.catch(() => undefined);
    this.loading.set(key, forOthers);
    // Nor should later callers wait on a read that its own caller has given up.
    const release = (): void => {
      if (this.loading.get(key) === forOthers) this.loading.delete(key);
    };
    const { signal } = this.context;
    signal?.addEventListener('abort', release);
    try {
      return (await loaded).reply;
    } finally {
      signal?.removeEventListener('abort', release);
      release();
    }
  }

  private async load(
    key: string,
    query: unknown,
    next: Next,
    info: PipelineInfo<CacheRule>,
  ): Promise<Loaded> {
    const stored = await this.store.get(key);
    if (stored) {
      try {
        return { reply: this.decode(stored), text: stored };
      } catch {
        // It holds a class that this process has yet to meet, or is damaged: a miss.
      }
    }
    // Entities that a policy or a caller loaded may predate an invalidation, or hold unsaved changes.
    const unit = this.context.local(UNIT_OF_WORK);
    const original = await (unit ? unit.afresh(() => next(query)) : next(query));
    let loaded: Loaded & { text: string };
    try {
      const text = JSON.stringify(this.codec.encode(original));
      // Decoded on a miss too, so that a caller cannot tell one from a hit.
      loaded = { reply: this.decode(text), text };
      // The copy of an ORM entity forgets which of its relations were never loaded.
      if (sortedJson(loaded.reply) !== sortedJson(original)) {
        throw new TypeError('A copy of it gives other JSON. Return plain data or a DTO.');
      }
    } catch (error) {
      this.warn(info.name, `its reply cannot be stored. ${(error as Error).message}`);
      return { reply: original, text: undefined };
    }
    const keep = async (): Promise<void> => {
      if (info.options.tags.length > 0 && (await this.keyFor(query, info)) !== key) return;
      await this.store.set(key, loaded.text, info.options.ttl);
    };
    if (stored !== false) await this.context.afterCommit(keep);
    return loaded;
  }

  /** Undefined when this call cannot be cached. */
  private async keyFor(
    query: unknown,
    { name, options }: PipelineInfo<CacheRule>,
    own?: OwnTransaction,
  ): Promise<string | undefined> {
    const { tenant } = this.context;
    const principal = options.shared ? undefined : this.context.principal;
    const caller = principal && [
      principalIdOf(principal, `@Cached on ${name}`),
      principal.permissions,
    ];
    let payload: string;
    try {
      // As text, so that the order of its fields counts: it may be a sort order.
      payload = JSON.stringify(this.codec.encode(query));
    } catch (error) {
      return this.warn(name, `the query cannot be made a key. ${(error as Error).message}`);
    }
    const tags = tagKeys(tenant, tagsFor(options.tags, query));
    const versions = own
      ? tags.map((tag) => own.versions.get(tag))
      : await this.versions.current(tags);
    if (!versions) return undefined;
    if (versions.includes(undefined)) {
      return this.warn(name, 'a pipeline inside its transaction changed its tags or its tenant.');
    }
    // The tenant as it is spelled, since a text column tells two spellings of a UUID apart.
    return keyOf(
      'reply',
      name,
      payload,
      tenant?.id,
      tenant,
      canonicalTenant(tenant),
      caller,
      versions,
    );
  }

  private decode(text: string): unknown {
    return this.codec.decode(JSON.parse(text) as JsonValue);
  }

  private warn(name: string, cause: string): undefined {
    if (!this.warned.has(name)) new Logger('QueryCache').warn(`${name} ran uncached: ${cause}`);
    this.warned.add(name);
    return undefined;
  }
}
