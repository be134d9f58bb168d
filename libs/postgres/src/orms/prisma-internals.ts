// What the gate knows of the inside of Prisma 7. Start-up proves it on the app's own client.
import type { EventEmitter } from 'node:events';
import { intercept } from '../intercept.js';
import type { Follow } from './follow-transactions.js';

interface Loader {
  readonly options: object;
  request(request: unknown): Promise<unknown>;
}

export interface Prisma {
  readonly _originalClient?: Prisma;
  readonly _requestHandler?: {
    readonly dataloader?: Loader;
    handleRequestError(failure: { error: unknown }): never;
  };
  $transaction(work: unknown): Promise<unknown>;
  $queryRawUnsafe(sql: string): Promise<unknown>;
}

export function isPrisma(value: object): value is Prisma {
  return '$transaction' in value && '$queryRawUnsafe' in value && '$extends' in value;
}

/** The client that `$extends` was called on. All that derive from it share its members. */
export function baseOf(client: Prisma): Prisma {
  return client._originalClient ?? client;
}

export function followPrisma(client: Prisma, follow: Follow): void {
  follow(client, '$transaction');
}

/** Prisma replaces an error that has a `code` with its own, and keeps no link to the first. */
export function keepErrors(
  { _requestHandler: handler }: Prisma,
  isKept: (error: unknown) => boolean,
): void {
  if (typeof handler?.handleRequestError !== 'function') return;
  intercept(handler, 'handleRequestError', (replace, failure) => {
    if (isKept(failure.error)) throw failure.error;
    return replace(failure);
  });
}

/**
 * Prisma collects the requests of one tick, merges its `findUnique` calls, and sends all of them
 * from the first caller's async context. This gives each context a collector of its own. The
 * context is the list that `keysOf` returns. False means that there was no collector to replace.
 */
export function separateBatches(
  client: Prisma,
  keysOf: () => readonly unknown[],
  mark: <Result>(send: () => Result) => Result,
): boolean {
  const shared = client._requestHandler?.dataloader;
  if (typeof shared?.request !== 'function' || !shared.options) return false;
  const Loader = shared.constructor as new (options: object) => Loader;
  type Branch = Map<unknown, unknown>;
  let ofTick: Branch | undefined;

  shared.request = (request) => {
    if (!ofTick) process.nextTick(() => (ofTick = undefined));
    let branch = (ofTick ??= new Map());
    for (const key of keysOf()) {
      if (!branch.has(key)) branch.set(key, new Map());
      branch = branch.get(key) as Branch;
    }
    if (!branch.has(Loader)) branch.set(Loader, new Loader(shared.options));
    return mark(() => (branch.get(Loader) as Loader).request(request));
  };
  return true;
}

/** Whether a read comes from Prisma's adapter, which has its own way to call `query`. */
export function isPrismaRead(config: unknown, pool: EventEmitter): boolean {
  if (typeof config !== 'object' || config === null) return false;
  const { text, rowMode, types } = config as Record<string, unknown>;
  return (
    rowMode === 'array' &&
    types !== undefined &&
    'values' in config &&
    'name' in config &&
    String(text).startsWith('SELECT') &&
    pool.listeners('error').some(({ name }) => name === 'onIdleClientError')
  );
}
