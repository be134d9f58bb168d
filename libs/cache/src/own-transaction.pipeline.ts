import { Inject, Injectable } from '@nestjs/common';
import {
  type ContextKey,
  type HandlerInfo,
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { type CacheRule, tagsFor } from './decorators.js';
import { tagKeys } from './keys.js';
import { TagVersions } from './tag-versions.js';

/** What the cache must know to work inside a transaction that the query itself has opened. */
export interface OwnTransaction {
  /** The versions of the query's tags, by key, from before the transaction took its snapshot. */
  readonly versions: ReadonlyMap<string, string>;
  readonly committed: Promise<boolean>;
}

export const OWN_TRANSACTION: ContextKey<OwnTransaction> = Symbol("a cached query's transaction");

interface Options {
  readonly rule: CacheRule;
  readonly chain: Pick<HandlerInfo, 'has'>;
}

/** Stands outside the transaction stage of a `@Cached` query, so it can tell that one from a caller's. */
@Injectable()
export class OwnTransactionPipeline implements PipelineBehavior<Options> {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(TagVersions) private readonly versions: TagVersions,
  ) {}

  handle(query: unknown, next: Next, { options }: PipelineInfo<Options>): Promise<unknown> {
    const { context } = this;
    if (!context.inTransaction && options.chain.has('transaction')) {
      return this.open(query, next, options.rule);
    }
    // Another query's transaction is a caller's.
    return context.local(OWN_TRANSACTION)
      ? context.withLocal(OWN_TRANSACTION, undefined, () => next(query))
      : next(query);
  }

  private async open(query: unknown, next: Next, rule: CacheRule): Promise<unknown> {
    const keys = tagKeys(this.context.tenant, tagsFor(rule.tags, query));
    const current = await this.versions.current(keys);
    let end!: (committed: boolean) => void;
    const own = current && {
      versions: new Map(keys.map((key, index) => [key, current[index]!])),
      committed: new Promise<boolean>((resolve) => (end = resolve)),
    };
    const reply = this.context.withLocal(OWN_TRANSACTION, own, async () => next(query));
    if (own) {
      reply.then(
        () => end(true),
        () => end(false),
      );
    }
    return reply;
  }
}
