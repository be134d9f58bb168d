import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { MediatorContext } from '../context/mediator-context.js';
import { createMarker } from '../declarations/marker.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import { RETRYING } from './attempt.js';
import { LONGEST_DELAY } from './timeout.js';

/** The options of `@Retry`. */
export interface RetryOptions {
  /** How often the handler runs at most, the first time included. Default: 3. */
  attempts?: number;
  /**
   * The first retry waits 1 to 2 times this many ms, and each further wait doubles, up to 5 s or
   * twice this value. Default: 25. A function of the failed attempt (from 1) gives the exact wait.
   */
  backoff?: number | ((attempt: number, error: unknown) => number);
  /** Whether to retry an error. Default: all but those with a 4xx status. */
  when?: (error: unknown, attempt: number) => boolean;
}

export const RETRY = createMarker<RetryOptions>('@Retry');

/** Runs a handler again when it fails, each time in a new transaction. */
export function Retry(options: RetryOptions = {}): ClassDecorator {
  return RETRY(options);
}

@Injectable()
export class RetryPipeline implements PipelineBehavior<RetryOptions> {
  constructor(@Inject(MediatorContext) private readonly context: MediatorContext) {}

  async handle(message: unknown, next: Next, info: PipelineInfo<RetryOptions>): Promise<unknown> {
    const { attempts = 3, backoff = 25, when = isNotClientError } = info.options;
    const { context } = this;
    const { signal } = context;
    // What a failed attempt wrote in its caller's transaction cannot be taken back.
    const joins = context.inTransaction && info.kind !== 'query';

    for (let attempt = 1; ; attempt++) {
      const state = { handler: info.handler, isolated: false };
      try {
        return await context.withLocal(RETRYING, state, () => next(message));
      } catch (error) {
        const last = attempt >= attempts || signal?.aborted || (joins && !state.isolated);
        if (last || isFinal(error) || !when(error, attempt)) throw error;
        const delay =
          typeof backoff === 'number' ? growing(backoff, attempt) : backoff(attempt, error);
        if (delay > 0) {
          await sleep(Math.min(delay, LONGEST_DELAY), undefined, { signal }).catch(() =>
            signal?.throwIfAborted(),
          );
        }
      }
    }
  }
}

// The jitter keeps two transactions that collided from colliding again.
export function growing(first: number, attempt: number): number {
  const longest = Math.min(first * 2 ** Math.min(attempt, 32), Math.max(5000, 2 * first));
  return longest * (0.5 + Math.random() / 2);
}

function isFinal(error: unknown): boolean {
  return (error as { retryable?: unknown } | null | undefined)?.retryable === false;
}

function isNotClientError(error: unknown): boolean {
  const { status, statusCode } = (error ?? {}) as { status?: unknown; statusCode?: unknown };
  return ![status, statusCode].some(
    (code) => typeof code === 'number' && code >= 400 && code < 500,
  );
}
