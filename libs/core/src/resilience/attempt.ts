import type { ContextKey, MediatorContext } from '../context/mediator-context.js';
import type { Class } from '../messages/message.js';
import type { PipelineInfo } from '../messages/pipeline.js';

/** What a transaction pipeline tells the `@Retry` and `@Timeout` of its handler. */
export interface Attempt {
  /** A failure of this attempt leaves the caller's transaction intact, so it may be retried there. */
  markIsolated(): void;
  /** Call right before the commit. Throws if the attempt was aborted, and otherwise stops its clock. */
  beforeCommit(): void;
}

export const RETRYING: ContextKey<{ readonly handler: Class; isolated: boolean }> = Symbol('retry');
export const DEADLINE: ContextKey<{ readonly handler: Class; stop(): void }> = Symbol('deadline');

/** For transaction pipelines: the running attempt of the handler that `info` describes. */
export function attemptOf(context: MediatorContext, info: PipelineInfo): Attempt {
  const { signal } = context;
  const retrying = context.local(RETRYING);
  const deadline = context.local(DEADLINE);
  // Those of a handler further out are inherited too, and this commit is not theirs.
  return {
    markIsolated() {
      if (retrying?.handler === info.handler) retrying.isolated = true;
    },
    beforeCommit() {
      signal?.throwIfAborted();
      if (deadline?.handler === info.handler) deadline.stop();
    },
  };
}
