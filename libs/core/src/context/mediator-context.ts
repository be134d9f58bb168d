import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import type { Principal, Tenant } from '../messages/caller.js';
import type { ErrorInfo } from '../settings/options.js';
import { MediatorSettings } from '../settings/settings.js';
import { Entry } from './entry.js';
import { asRunningJob, ContextStore, type JobInfo, type RunningJob } from './frame.js';
import { settled } from './principal-id.js';
import { splitFrame } from './split-frame.js';
import { Transaction } from './transactions.js';
import { frameForEntry } from './transport-entry.js';

/** What `MediatorContext.run` can set. An omitted value is inherited; `undefined` clears it. */
export interface ContextValues {
  tenant?: Tenant | undefined;
  principal?: Principal | undefined;
  correlationId?: string | undefined;
  signal?: AbortSignal | undefined;
  job?: JobInfo | undefined;
  /** The DI context in which request-scoped handlers and pipelines resolve. */
  contextId?: ContextId | undefined;
}

/** Names a value that a pipeline keeps in the context: `const KEY: ContextKey<T> = Symbol('…')`. */
export type ContextKey<T> = symbol & { readonly valueType?: T };

/** Tells any provider whom the current work is for, who is acting and whether to stop. */
@Injectable()
export class MediatorContext {
  // No #private fields: instrumentation may hand out providers behind a proxy.
  /** @internal */
  constructor(
    @Inject(ContextStore) private readonly store: ContextStore,
    @Inject(MediatorSettings) private readonly settings: MediatorSettings,
  ) {}

  get tenant(): Tenant | undefined {
    return this.store.frame.tenant;
  }

  get principal(): Principal | undefined {
    const { principal, entry } = this.store.frame;
    if (principal !== null) return settled(principal);
    // Read late: guards set the user after the context has opened.
    const request = entry?.request as { user?: Principal; raw?: { user?: Principal } } | undefined;
    if (!request) return undefined;
    const map = this.settings.options.principal;
    return settled(map ? map(request) : (request.user ?? request.raw?.user));
  }

  get correlationId(): string | undefined {
    const { correlationId, entry } = this.store.frame;
    return correlationId === null ? entry?.correlationId : correlationId;
  }

  get signal(): AbortSignal | undefined {
    const { signal, entry } = this.store.frame;
    return signal === null ? entry?.signal : signal;
  }

  get job(): RunningJob | undefined {
    return this.store.frame.job;
  }

  /** The transport's request, where the work came in through one. */
  get request(): unknown {
    return this.store.frame.entry?.request;
  }

  /** Whether a transaction that was opened through `transact` is still open around this code. */
  get inTransaction(): boolean {
    return this.store.frame.transaction?.isOpen === true;
  }

  /**
   * Sets values for `fn`, for all that it sends, and for a lazy query or an Observable that it
   * returns. The rest is inherited.
   */
  run<R>(values: ContextValues, fn: () => R): R {
    const frame = this.store.frame;
    const pick = <K extends keyof ContextValues>(key: K): (typeof frame)[K] =>
      (key in values ? (values[key] ?? undefined) : frame[key]) as (typeof frame)[K];
    return this.store.run(
      {
        ...frame,
        tenant: pick('tenant'),
        job: asRunningJob(pick('job')),
        principal: pick('principal'),
        correlationId: pick('correlationId'),
        signal: pick('signal'),
        entry: frame.entry ?? new Entry(),
        contextId: pick('contextId'),
      },
      fn,
    );
  }

  /**
   * For a callback that somebody else's request may fire. The returned function runs `fn` with the
   * context that is current here, in no transaction and with no locals.
   */
  bind<This, Args extends unknown[], R>(
    fn: (this: This, ...args: Args) => R,
  ): (this: This, ...args: Args) => R {
    if (typeof fn !== 'function') throw new TypeError('context.bind() needs a function.');
    const { store } = this;
    const frame = { ...store.detached(), signal: store.frame.signal };
    return function (...args) {
      // An ORM may keep the caller's transaction in an async storage of its own.
      return store.outsideRequests(() => store.run(frame, () => fn.apply(this, args)));
    };
  }

  /** For interceptors: runs `fn` in the context of this request, on any transport. */
  enter<R>(host: ExecutionContext, fn: () => R): R {
    return this.store.run(frameForEntry(host, this.store.frame), fn);
  }

  /** Reads what `withLocal` set. After-commit and background work starts with no locals. */
  local<T>(key: ContextKey<T>): T | undefined {
    return this.store.frame.locals?.[key] as T | undefined;
  }

  /** Keeps a pipeline's own value for `fn` and all that it sends. */
  withLocal<T, R>(key: ContextKey<T>, value: T | undefined, fn: () => R): R {
    const frame = this.store.frame;
    return this.store.run({ ...frame, locals: { ...frame.locals, [key]: value } }, fn);
  }

  /** One value for a whole request, job or outermost `run`, made on first use. Undefined outside. */
  shared<T>(key: ContextKey<T>, create: () => T): T | undefined {
    const { entry } = this.store.frame;
    if (!entry) return undefined;
    entry.shared ??= new Map();
    if (!entry.shared.has(key)) entry.shared.set(key, create());
    return entry.shared.get(key) as T;
  }

  /**
   * For transaction pipelines: `fn` opens and commits a transaction. After-commit work runs when it
   * resolves and is dropped when it rejects. Nested, it acts as a savepoint unless `independent`.
   * `fn` awaits `held()` before it commits: see `holdTransaction`.
   */
  async transact<R>(
    fn: (held: () => Promise<void>) => Promise<R>,
    options?: { independent?: boolean },
  ): Promise<R> {
    const frame = this.store.frame;
    const nested = !options?.independent && frame.transaction?.isOpen;
    const transaction = new Transaction(nested ? frame.transaction : undefined);
    let result: R;
    try {
      result = await this.store.run({ ...frame, transaction }, () =>
        fn(() => transaction.settled()),
      );
    } catch (error) {
      await transaction.failed(error);
      throw error;
    }
    await transaction.committed();
    return result;
  }

  /** For transaction pipelines: runs `fn` as if no transaction were open. */
  withoutTransaction<R>(fn: () => R): R {
    return this.store.run({ ...this.store.frame, transaction: undefined }, fn);
  }

  /** Makes the open transaction, if there is one, wait for work that nobody awaits before it ends. */
  holdTransaction(work: Promise<unknown>): void {
    this.store.frame.transaction?.hold(work);
  }

  /**
   * Runs `work` after the outermost commit, where its error goes to `onError` with `info`. With no
   * transaction it runs now, and its error is the caller's.
   */
  async afterCommit(work: () => unknown, info: ErrorInfo = { name: 'afterCommit' }): Promise<void> {
    const { transaction } = this.store.frame;
    if (!transaction) {
      await work();
      return;
    }
    await transaction.afterCommit(this.deferred(work, info));
  }

  /**
   * Runs `work` if the open transaction ends in `COMMIT_UNKNOWN`, which drops its after-commit
   * work. It is for what does no harm after a rollback, such as invalidating a cache.
   */
  afterUnknownCommit(work: () => unknown): void {
    this.store.frame.transaction?.afterUnknownCommit(
      this.deferred(work, { name: 'afterUnknownCommit' }),
    );
  }

  /** @internal For a transaction whose begin and end are not one call apart. */
  newTransaction(parent: Transaction | undefined): Transaction {
    return new Transaction(parent);
  }

  /** @internal Runs `fn` in a transaction, or in none, and with one more local. */
  inside<T, R>(transaction: Transaction | undefined, key: ContextKey<T>, value: T, fn: () => R): R {
    const { frame } = this.store;
    return this.store.run({ ...frame, transaction, locals: { ...frame.locals, [key]: value } }, fn);
  }

  /**
   * @internal As `inside`, for the rest of the calling function. It gives a function that enters a
   * transaction, which may come after an `await`. That one gives the function that leaves it.
   */
  fromHereOn<T>(key: ContextKey<T>): (transaction: Transaction, value: T) => () => void {
    const before = this.store.frame;
    const move = splitFrame(this.store);
    return (transaction, value) =>
      move({ transaction, locals: { ...before.locals, [key]: value } });
  }

  private deferred(work: () => unknown, info: ErrorInfo): () => Promise<void> {
    const frame = this.store.detached();
    return () =>
      this.store.storage.run(frame, async () => {
        try {
          await work();
        } catch (error) {
          await this.settings.report(error, info);
        }
      });
  }
}
