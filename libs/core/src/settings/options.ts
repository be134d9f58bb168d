import type { Principal } from '../messages/caller.js';
import type { Class } from '../messages/message.js';
import type { PipelineEntry } from '../messages/pipeline.js';
import type { ValidationOptions } from '../rules/options.js';

/** What failed where no caller was waiting. */
export interface ErrorInfo {
  /** The message's name, or a label for other work. */
  name: string;
  message?: unknown;
  handler?: Class;
}

/** The options of `MediatorModule.forRoot`. */
export interface MediatorOptions {
  /** Pipelines for every handler of a kind. `request` means commands and queries. */
  pipelines?: {
    global?: readonly PipelineEntry[];
    request?: readonly PipelineEntry[];
    command?: readonly PipelineEntry[];
    query?: readonly PipelineEntry[];
    notification?: readonly PipelineEntry[];
  };
  /** Pairs of a message (or channel) and a provider that handles it but cannot be decorated. */
  handlerMappings?: readonly (readonly [message: Class | string, handler: Class])[];
  /** Messages whose missing handler should stop start-up. */
  expectHandlersFor?: readonly (Class | string)[];
  /** Finds the principal of a request. By default it is `request.user`. */
  principal?(this: void, request: unknown): Principal | null | undefined;
  /** Gets the errors of after-commit and background work. By default Nest's logger does. */
  onError?: (error: unknown, info: ErrorInfo) => unknown;
  /** How long shutdown waits for background work, in ms. 10,000 by default. */
  shutdownTimeout?: number;
  /** What start-up does about a request handler with no rule and no `@AllowAnonymous()`. */
  authorization?: { unguarded?: 'allow' | 'warn' | 'deny' };
  validation?: ValidationOptions;
  /** `'allow'` silences the warning that after-commit work or jobs have no transaction to wait for. */
  unseenTransactions?: 'warn' | 'allow';
}

export const MEDIATOR_OPTIONS = Symbol('MediatorOptions');
