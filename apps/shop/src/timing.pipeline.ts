import { Injectable, Logger } from '@nestjs/common';
import type { Next, PipelineBehavior, PipelineInfo } from 'nestjs-mediator';

@Injectable()
export class TimingPipeline implements PipelineBehavior {
  private readonly logger = new Logger('Timing');

  async handle(message: unknown, next: Next, info: PipelineInfo): Promise<unknown> {
    const start = performance.now();
    try {
      return await next(message);
    } finally {
      this.logger.log(`${info.name} took ${Math.round(performance.now() - start)} ms`);
    }
  }
}
