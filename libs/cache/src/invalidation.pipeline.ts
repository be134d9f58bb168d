import { Inject, Injectable } from '@nestjs/common';
import {
  type ContextKey,
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { type CacheTag, tagsFor } from './decorators.js';
import { tagKeys } from './keys.js';
import { TagVersions } from './tag-versions.js';

type Invalidation = () => Promise<void>;

const PENDING: ContextKey<Invalidation[]> = Symbol('pending invalidations');

/** Carries out `@InvalidatesCache`. */
@Injectable()
export class InvalidationPipeline implements PipelineBehavior<readonly CacheTag[]> {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(TagVersions) private readonly versions: TagVersions,
  ) {}

  async handle(
    message: unknown,
    next: Next,
    { options }: PipelineInfo<readonly CacheTag[]>,
  ): Promise<unknown> {
    const { context } = this;
    const keys = tagKeys(context.tenant, tagsFor(options, message));
    const invalidate: Invalidation = () => this.versions.invalidate(keys);
    if (context.inTransaction) {
      // Registered first, so that the handler's after-commit subscribers read fresh replies.
      await context.afterCommit(invalidate);
      context.afterUnknownCommit(() => this.versions.invalidateNowAndLater(keys));
    } else context.local(PENDING)!.push(invalidate);
    return next(message);
  }
}

/**
 * Invalidates for a handler that ran with no transaction. It stands outside the transaction stage,
 * which flushes such a handler's changes only after the handler has returned.
 */
@Injectable()
export class InvalidateAfterFlushPipeline implements PipelineBehavior {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  async handle(message: unknown, next: Next): Promise<unknown> {
    const pending: Invalidation[] = [];
    try {
      return await this.context.withLocal(PENDING, pending, () => next(message));
    } finally {
      // A handler that failed may still have written.
      for (const invalidate of pending) await invalidate();
    }
  }
}
