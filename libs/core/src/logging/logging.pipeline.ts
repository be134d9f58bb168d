import { inspect } from 'node:util';
import { HttpException, Inject, Injectable, Logger } from '@nestjs/common';
import { MediatorContext } from '../context/mediator-context.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';

/** The options of a `LoggingPipeline` entry. */
export interface LoggingOptions {
  /** Logs the message's fields too. Off by default, as they may hold secrets. */
  payload?: boolean;
}

/** Logs one line for each dispatch: name, outcome, duration and correlation id. */
@Injectable()
export class LoggingPipeline implements PipelineBehavior<LoggingOptions | undefined> {
  private readonly logger = new Logger('Mediator');

  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  async handle(
    message: unknown,
    next: Next,
    info: PipelineInfo<LoggingOptions | undefined>,
  ): Promise<unknown> {
    const start = performance.now();
    const line = (outcome: string): string => {
      const { correlationId } = this.context;
      return [
        `${info.kind} ${info.name}`,
        info.kind === 'notification' && `to ${info.handler.name}`,
        `${outcome} in ${(performance.now() - start).toFixed(1)} ms`,
        correlationId !== undefined && `correlationId=${JSON.stringify(correlationId)}`,
        info.options?.payload && `payload=${oneLine(message)}`,
      ]
        .filter(Boolean)
        .join(' ');
    };
    try {
      const result = await next(message);
      this.logger.log(line('succeeded'));
      return result;
    } catch (error) {
      // An error's text can quote the payload, so only its type is logged.
      const outcome = `failed with ${error instanceof Error ? error.name : typeof error}`;
      const refused = error instanceof HttpException && error.getStatus() < 500;
      this.logger[refused ? 'warn' : 'error'](line(outcome));
      throw error;
    }
  }
}

function oneLine(value: unknown): string {
  return inspect(value, { breakLength: Infinity, compact: true, depth: 4 }).replace(
    /[\r\n]+/g,
    ' ',
  );
}
