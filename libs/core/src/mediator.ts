import type { EnqueueBatchOptions, EnqueueOptions, EnqueueResult } from './jobs/job-queue.js';
import type { Class, ResultOf, StreamQuery } from './messages/message.js';
import type { MediatorDescription } from './planning/describe.js';

/** The options of `send`, `sendToChannel` and `stream`. */
export interface SendOptions {
  /** Becomes `context.signal`. A dispatch whose signal is already aborted rejects with its reason. */
  signal?: AbortSignal | undefined;
  /** `false` skips validation, for this message alone. */
  validate?: boolean;
}

/** The options of `publish`. */
export interface PublishOptions {
  /** `'sequential'`, the default, stops at the first error. The others run every subscriber. */
  strategy?: 'sequential' | 'continue' | 'parallel';
  /** Becomes `context.signal`. No further subscriber starts once it is aborted. */
  signal?: AbortSignal | undefined;
}

/** A step of `Mediator.pipe`. Returning `undefined` passes the input on. */
export interface PipeStep {
  handle(value: unknown): unknown;
}

/** Sends messages to their handlers. Inject it or fake it; later releases may add methods. */
export abstract class Mediator {
  /** Runs the message's one handler, through its pipelines. Never throws synchronously. */
  abstract send<M extends object>(message: M, options?: SendOptions): Promise<ResultOf<M>>;

  /** Sends by name. For a `@MessageName`, the message is built from `payload` and checked. */
  abstract sendToChannel<R = unknown>(
    name: string,
    payload?: unknown,
    options?: SendOptions,
  ): Promise<R>;

  /** Runs the event's subscribers, and resolves to the results of those that ran inline. */
  abstract publish(event: object, options?: PublishOptions): Promise<ReadonlyMap<Class, unknown>>;

  /** Reads a stream query. The handler starts on the first read; `break` or abort closes it. */
  abstract stream<T>(query: StreamQuery<T>, options?: SendOptions): AsyncIterable<T>;

  /** Sends after the current transaction and HTTP response. Not durable; errors go to `onError`. */
  abstract sendInBackground(command: object): void;

  /** Passes a value through the `handle` of each provider in turn. No pipelines run. */
  abstract pipe<T, R = T>(value: T, steps: readonly Class<PipeStep>[]): Promise<R>;

  /** Checks a command now, and stores it as a job in the open transaction. Needs `JobsModule`. */
  abstract enqueue(command: object, options?: EnqueueOptions): Promise<EnqueueResult>;

  /** Stores jobs that run in order and stop at a failure. */
  abstract enqueueChain(
    commands: readonly object[],
    options?: EnqueueOptions,
  ): Promise<EnqueueResult[]>;

  /** Stores jobs that run in any order, and `then` to run after all of them. */
  abstract enqueueBatch(
    commands: readonly object[],
    options?: EnqueueBatchOptions,
  ): Promise<EnqueueResult[]>;

  /** The plan that dispatch follows, as plain JSON. */
  abstract describe(): Promise<MediatorDescription>;
}
