import type { Class } from './message.js';

/** Runs the rest of the chain. Call it again to run all of it again. */
export type Next = (message: unknown) => Promise<unknown>;

/** Where a pipeline runs. The same object is passed on every call for one handler. */
export interface PipelineInfo<Options = unknown> {
  readonly kind: 'command' | 'query' | 'notification' | 'action';
  /** The `@MessageName`, else the message's class name or the channel. */
  readonly name: string;
  /** The handler's class, for reading metadata. */
  readonly handler: Class;
  /** The `options` of this pipeline's entry. */
  readonly options: Options;
}

/** Code that runs around handlers. */
export interface PipelineBehavior<Options = unknown> {
  handle(message: unknown, next: Next, info: PipelineInfo<Options>): unknown;
}

/** A pipeline class, alone or with the options that it gets as `info.options`. */
export type PipelineEntry =
  Class<PipelineBehavior> | { use: Class<PipelineBehavior>; options?: unknown };
