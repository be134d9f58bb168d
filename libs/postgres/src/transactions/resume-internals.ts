// What the gate knows of how Node carries an async context. test/postgres/branches.spec.ts fails when
// one of these assumptions does.
import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';
import { promiseHooks } from 'node:v8';

/** Before Node 24, a promise hook of Node's own switches to the context of each continuation. */
const SWITCHES_IN_HOOK = 'kResourceStore' in new AsyncLocalStorage();

/**
 * Calls `enter` in the context of each function that awaits `pending`, or a promise chained to it,
 * just before that function resumes. A hook slows every promise, so it also ends with `isOver`.
 */
export function onResume(
  pending: Promise<unknown>,
  isOver: () => boolean,
  enter: () => void,
): void {
  const chain = new Set([pending]);
  const waiting = new Set<Promise<unknown>>();
  let stopBefore: (() => void) | undefined;
  const stop = (): void => (stopWatching(), stopBefore?.());
  const before = (promise: Promise<unknown>): void => {
    // In any other context, the transaction would reach code that has nothing to do with it.
    const isInside = !SWITCHES_IN_HOOK || executionAsyncResource() === promise;
    if (isInside && waiting.delete(promise)) enter();
    if (waiting.size === 0 || isOver()) stop();
  };
  const stopWatching = promiseHooks.createHook({
    init(promise, parent) {
      if (!chain.has(parent)) return;
      chain.add(promise);
      waiting.add(promise);
    },
    settled(promise) {
      if (!chain.has(promise)) return;
      if (waiting.size === 0) return stop();
      // Added last, to run after Node's hook, which moves whenever a new storage is first used.
      stopBefore?.();
      stopBefore = promiseHooks.onBefore(before) as () => void;
    },
  }) as () => void;
}
