import { Injectable } from '@nestjs/common';
import { type Next, Pipeline, type PipelineBehavior, type PipelineInfo } from 'nestjs-mediator';
import type { FeatureCode, FEATURES, PoolCode } from './catalog/catalog.js';
import { Quotas } from './usage/quotas.js';

/**
 * The command needs this feature, and uses one unit of it. A handler's pipelines run inside its
 * transaction: concurrent commands cannot pass the limit, and one that fails uses nothing.
 */
export function Entitled(feature: FeatureCode): ClassDecorator {
  return Pipeline({ use: EntitledPipeline, options: feature });
}

/** Usage that resets by itself cannot be given back: it may belong to an earlier period. */
type NeverReset = {
  [Code in PoolCode]: (typeof FEATURES)[Code] extends { reset: object } ? never : Code;
}[PoolCode];

/** The command frees one unit of this feature. It must fail when there is nothing to remove. */
export function Releases(feature: NeverReset): ClassDecorator {
  return Pipeline({ use: ReleasesPipeline, options: feature });
}

@Injectable()
export class EntitledPipeline implements PipelineBehavior<FeatureCode> {
  constructor(private readonly quotas: Quotas) {}

  async handle(command: unknown, next: Next, info: PipelineInfo<FeatureCode>): Promise<unknown> {
    await this.quotas.take(info.options, 1);
    return next(command);
  }
}

@Injectable()
export class ReleasesPipeline implements PipelineBehavior<FeatureCode> {
  constructor(private readonly quotas: Quotas) {}

  async handle(command: unknown, next: Next, info: PipelineInfo<FeatureCode>): Promise<unknown> {
    // First, as in EntitledPipeline: locks that are taken in one order cannot deadlock.
    await this.quotas.giveBack(info.options, 1);
    return next(command);
  }
}
