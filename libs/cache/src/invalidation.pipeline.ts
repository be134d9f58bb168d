import { Inject, Injectable } from '@nestjs/common';
import {
  MediatorContext,
  type Next,
  type PipelineBehavior,
  type PipelineInfo,
} from 'nestjs-mediator';
import { type CacheTag, tagsFor } from './decorators.js';
import { TagVersions } from './tag-versions.js';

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
    const tenantId = this.context.tenant?.id;
    const tags = tagsFor(options, message);
    const invalidate = (): Promise<void> => this.versions.invalidate(tenantId, tags);
    if (this.context.inTransaction) {
      // Registered first, so that the handler's after-commit subscribers read fresh replies.
      await this.context.afterCommit(invalidate);
      return next(message);
    }
    // With no transaction, a handler that failed may still have written.
    return next(message).finally(invalidate);
  }
}
