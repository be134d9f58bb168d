import { AsyncLocalStorage } from 'node:async_hooks';
import { Injectable } from '@nestjs/common';
import type { ContextId } from '@nestjs/core';
import type { Principal, Tenant } from '../messages/caller.js';
import type { Entry } from './entry.js';
import { keptHere } from './lazy-results.js';
import type { Transaction } from './transactions.js';

/** The job that a handler is running in. */
export interface JobInfo {
  readonly id: string;
  /** 1 on the first run. */
  readonly attempt: number;
  readonly queue: string;
}

/** `context.job`. */
export interface RunningJob extends JobInfo {
  /**
   * Stores what `Jobs.get` shows as the job's progress, outside its transaction. There is no need
   * to await it: it throws at once for a value that cannot be stored, and never rejects.
   */
  progress(value: unknown): Promise<void>;
}

/** A job that a test made up has nowhere to store progress. */
export function asRunningJob(job: JobInfo | undefined): RunningJob | undefined {
  if (!job || 'progress' in job) return job as RunningJob | undefined;
  const value = (): Promise<void> => Promise.resolve();
  return Object.defineProperty({ ...job }, 'progress', { value }) as RunningJob;
}

/** The context at one point. Frames are never changed: each `run` makes a copy. */
export interface Frame {
  readonly tenant: Tenant | undefined;
  readonly job: RunningJob | undefined;
  // For these three, null means "ask the entry", which works them out only when they are read.
  readonly principal: Principal | undefined | null;
  readonly correlationId: string | undefined | null;
  readonly signal: AbortSignal | undefined | null;
  readonly entry: Entry | undefined;
  readonly contextId: ContextId | undefined;
  readonly transaction: Transaction | undefined;
  readonly locals: Readonly<Record<symbol, unknown>> | undefined;
}

export const EMPTY_FRAME: Frame = {
  tenant: undefined,
  job: undefined,
  principal: null,
  correlationId: null,
  signal: null,
  entry: undefined,
  contextId: undefined,
  transaction: undefined,
  locals: undefined,
};

/** One app's async storage. */
@Injectable()
export class ContextStore {
  readonly storage = new AsyncLocalStorage<Frame>();
  /** Runs a function in the async context of start-up, where no library has a request open. */
  readonly outsideRequests = AsyncLocalStorage.snapshot();

  get frame(): Frame {
    return this.storage.getStore() ?? EMPTY_FRAME;
  }

  /** Runs `fn` in `frame`. So does a lazy query or an Observable that it returns. */
  run<R>(frame: Frame, fn: () => R): R {
    return this.storage.run(frame, callAndKeep<R>, fn);
  }

  /** The current frame for work that outlives it: same tenant and caller, but no transaction. */
  detached(): Frame {
    return { ...this.frame, signal: undefined, transaction: undefined, locals: undefined };
  }
}

function callAndKeep<R>(fn: () => R): R {
  return keptHere(fn());
}
