import { Injectable, Logger } from '@nestjs/common';
import type { Next, PipelineBehavior, PipelineInfo } from 'nestjs-mediator';

/** Logs a handler that takes longer than its entry's `options.ms`. */
@Injectable()
export class WarnWhenSlow implements PipelineBehavior<{ ms: number }> {
  private readonly logger = new Logger(WarnWhenSlow.name);

  async handle(message: unknown, next: Next, info: PipelineInfo<{ ms: number }>): Promise<unknown> {
    const start = performance.now();
    try {
      return await next(message);
    } finally {
      const ms = Math.round(performance.now() - start);
      if (ms > info.options.ms) this.logger.warn(`${info.handler.name} took ${ms} ms.`);
    }
  }
}
