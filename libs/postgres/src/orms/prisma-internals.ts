// What the gate knows of the inside of Prisma 7. Start-up proves it on the app's own client.
import type { EventEmitter } from 'node:events';
import { intercept } from '../intercept.js';
import type { Follow } from './follow-transactions.js';

interface Request {
  readonly transaction?: { readonly kind: 'batch' | 'itx'; readonly id: unknown };
}

interface LoaderOptions {
  batchLoader(requests: readonly Request[]): Promise<unknown[]>;
}

interface Loader {
  readonly options: LoaderOptions;
  request(request: Request): Promise<unknown>;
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

/** Who sends a request. */
export interface Sender {
  /** Its tenant, its transaction, and whatever else decides how a statement runs. */
  readonly context: readonly unknown[];
  readonly readsFromPrimary: boolean;
}

/**
 * Prisma collects the requests of one tick, merges its `findUnique` calls, and sends all of them
 * from the first caller's async context. This gives each sender a collector of its own. False means
 * that there was no collector to replace.
 */
export function separateBatches(
  client: Prisma,
  senderOf: () => Sender,
  mark: <Result>(send: () => Result) => Result,
): boolean {
  const shared = client._requestHandler?.dataloader;
  if (typeof shared?.request !== 'function' || !shared.options?.batchLoader) return false;
  const Loader = shared.constructor as new (options: LoaderOptions) => Loader;
  const strays = new WeakSet<Request>();
  const options: LoaderOptions = {
    ...shared.options,
    async batchLoader(requests) {
      if (requests.some((request) => strays.has(request))) throw new Error(MIXED_LIST);
      const results = await shared.options.batchLoader(requests);
      // Prisma skips what follows a failure, and would resolve those requests with undefined.
      return requests.map((_request, index) => results[Math.min(index, results.length - 1)]);
    },
  };
  type Branch = Map<unknown, unknown>;
  let ofTick: Branch | undefined;

  shared.request = (request) => {
    if (!ofTick) process.nextTick(() => (ofTick = undefined));
    const { context, readsFromPrimary } = senderOf();
    // The requests of `$transaction([…])` must stay together, or each would commit by itself.
    const list = request.transaction?.kind === 'batch' ? request.transaction : undefined;
    let branch = (ofTick ??= new Map());
    for (const key of list ? [list.id] : [readsFromPrimary, ...context]) {
      if (!branch.has(key)) branch.set(key, new Map());
      branch = branch.get(key) as Branch;
    }
    if (!branch.has(Loader)) branch.set(Loader, [new Loader(options), context]);
    const [loader, first] = branch.get(Loader) as [Loader, readonly unknown[]];
    if (list && context.some((key, index) => key !== first[index])) strays.add(request);
    return mark(() => loader.request(request));
  };
  return true;
}

const MIXED_LIST =
  'The list of a Prisma $transaction has queries of different tenants or contexts, but runs in one. ' +
  'Use $transaction with a callback, and change the tenant inside it.';

const CONTROL = /^(BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|SET TRANSACTION)\b/;

/** Whether a query comes from Prisma's adapter, which has its own way to call `query`. */
export function isPrismaQuery(config: unknown, pool: EventEmitter): boolean {
  if (typeof config !== 'object' || config === null) return false;
  const { text, rowMode, types } = config as Record<string, unknown>;
  return (
    rowMode === 'array' &&
    types !== undefined &&
    'values' in config &&
    'name' in config &&
    !CONTROL.test(String(text)) &&
    pool.listeners('error').some(({ name }) => name === 'onIdleClientError')
  );
}
