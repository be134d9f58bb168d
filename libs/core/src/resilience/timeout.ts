import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext } from '../context/mediator-context.js';
import { createMarker } from '../declarations/marker.js';
import { MediatorHttpError } from '../messages/errors.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import { DEADLINE } from './attempt.js';

/** Node fires a longer timer at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export const TIMEOUT = createMarker<number>('@Timeout');

/** Limits each attempt of a handler to `ms`: then `context.signal` aborts and the dispatch rejects. */
export function Timeout(ms: number): ClassDecorator {
  return TIMEOUT(ms);
}

/** A handler ran longer than its `@Timeout`. */
export class MediatorTimeoutError extends MediatorHttpError<'TIMEOUT'> {
  /** The limit, in ms. */
  readonly timeout: number;

  /** @internal */
  constructor(handler: string, timeout: number) {
    super(
      'TIMEOUT',
      504,
      `${handler} did not finish within ${timeout} ms. Make it faster, raise its @Timeout, or enqueue the work.`,
      { message: 'The request took too long.' },
    );
    this.timeout = timeout;
  }
}

@Injectable()
export class TimeoutPipeline implements PipelineBehavior<number> {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  handle(
    message: unknown,
    next: Next,
    { handler, options: ms }: PipelineInfo<number>,
  ): Promise<unknown> {
    const { context } = this;
    const outer = context.signal;
    const controller = new AbortController();
    const signal = outer ? AbortSignal.any([outer, controller.signal]) : controller.signal;

    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        const error = new MediatorTimeoutError(handler.name, ms);
        reject(error);
        controller.abort(error);
      }, ms);
      const stop = (): void => clearTimeout(timer);
      context
        .run({ signal }, () => context.withLocal(DEADLINE, { handler, stop }, () => next(message)))
        .finally(stop)
        .then(resolve, reject);
    });
  }
}
