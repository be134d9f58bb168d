import { AsyncLocalStorage } from 'node:async_hooks';
import { InvalidMessageError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';

/** A generator's body runs in its reader's async context. This keeps it in the one that opened it. */
export function bindToContext(items: unknown, handler: Class): AsyncIterableIterator<unknown> {
  const iterator = iteratorOf(items, handler.name);
  const inContext = AsyncLocalStorage.snapshot();
  return {
    next: () => inContext(() => iterator.next()),
    return: async (value: unknown) =>
      (await inContext(() => iterator.return?.(value))) ?? { done: true, value },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function iteratorOf(items: unknown, source: string): AsyncIterator<unknown> {
  const open = (items as Partial<AsyncIterable<unknown>> | null | undefined)?.[
    Symbol.asyncIterator
  ];
  if (typeof open === 'function') return open.call(items);
  throw new InvalidMessageError(
    `${source} did not return an async iterable for a stream query. Write async *handle().`,
  );
}

/** Opens a stream on the first read, and closes it on `break`, on an error or on abort. */
export async function* readStream<T>(
  open: () => Promise<unknown>,
  signal: AbortSignal | undefined,
  onLateError: (error: unknown) => unknown,
): AsyncGenerator<T> {
  const iterator = iteratorOf(await open(), 'A pipeline') as AsyncIterator<T>;
  let interrupt: ((reason: unknown) => void) | undefined;
  // Not awaited: a generator that is busy closes only at its next yield.
  const abort = (): void => {
    interrupt?.(signal!.reason);
    Promise.resolve(iterator.return?.()).catch(onLateError);
  };
  if (signal?.aborted) abort();
  else signal?.addEventListener('abort', abort, { once: true });
  try {
    for (;;) {
      signal?.throwIfAborted();
      const item = await new Promise<IteratorResult<T>>((resolve, reject) => {
        interrupt = reject;
        iterator.next().then(resolve, reject);
      });
      if (item.done) return;
      yield item.value;
    }
  } finally {
    signal?.removeEventListener('abort', abort);
    if (!signal?.aborted) await iterator.return?.();
  }
}
