import type { Marker } from '../declarations/marker.js';
import type { MediatorExtension, PlanDraft } from '../extending/extension.js';
import { shown } from '../messages/refusals.js';
import { RETRY, type RetryOptions, RetryPipeline } from './retry.js';
import { LONGEST_DELAY, TIMEOUT, TimeoutPipeline } from './timeout.js';

export const resiliencePipelines = [RetryPipeline, TimeoutPipeline];

export const resilienceExtension: MediatorExtension = {
  name: 'resilience',

  // The last marker wins, so a handler overrides its message, and a class its parent.
  plan(draft) {
    const retry = draft.read(RETRY).at(-1);
    if (retry) {
      checkRetry(draft, retry);
      draft.add('retry', { use: RetryPipeline, options: retry });
    }
    const timeouts = draft.read(TIMEOUT);
    if (timeouts.length === 0) return;
    const ms = timeouts.at(-1);
    if (!isDuration(ms) || ms === 0) {
      draft.problem(
        `${ownerOf(TIMEOUT, draft)} has @Timeout(${shown(ms)}). Give it a duration above 0 and up to ${LONGEST_DELAY} ms.` +
          (ms === undefined ? ' A circular import is the likely cause.' : ''),
      );
    }
    draft.add('timeout', { use: TimeoutPipeline, options: ms });
  },
};

function checkRetry(draft: PlanDraft, { attempts, backoff, when }: RetryOptions): void {
  const problem = (option: string, value: unknown, fix: string): void =>
    draft.problem(
      `${ownerOf(RETRY, draft)} has @Retry({ ${option}: ${shown(value)} }). Give it ${fix}.`,
    );
  if (attempts !== undefined && !(Number.isSafeInteger(attempts) && attempts >= 1)) {
    problem('attempts', attempts, 'a whole number from 1');
  }
  if (backoff !== undefined && typeof backoff !== 'function' && !isDuration(backoff)) {
    problem('backoff', backoff, 'a duration in ms, or a function that returns one');
  }
  if (when !== undefined && typeof when !== 'function')
    problem('when', when, 'a function of the error');
}

function ownerOf<T>(marker: Marker<T>, { handler, message = handler }: PlanDraft): string {
  return (marker.read(handler).length > 0 ? handler : message).name;
}

function isDuration(ms: unknown): ms is number {
  return typeof ms === 'number' && ms >= 0 && ms <= LONGEST_DELAY;
}
