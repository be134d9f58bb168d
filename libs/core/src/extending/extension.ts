import type { Provider } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Delivery, Driver } from '../declarations/declarations.js';
import type { Marker } from '../declarations/marker.js';
import type { Class } from '../messages/message.js';
import type { Next, PipelineEntry } from '../messages/pipeline.js';
import type { MediatorOptions } from '../settings/options.js';

/** A fixed place in the chain for an extension's pipeline. */
export type Stage =
  | 'telemetry'
  | 'tenant'
  | 'unit-of-work'
  | 'permission'
  | 'validation'
  | 'policy'
  | 'principal'
  | 'retry'
  | 'timeout'
  | 'transaction'
  | 'idempotency'
  | 'cache'
  | 'saga';

/** One handler or subscriber, for one message. */
export interface HandlerInfo {
  readonly kind: 'command' | 'query' | 'notification';
  /** The `@MessageName`, else the message's class name or the channel. */
  readonly name: string;
  /** Undefined for a handler of a channel name. */
  readonly message: Class | undefined;
  readonly handler: Class;
  /** Whether the message is a `StreamQuery`. */
  readonly stream: boolean;
  /** Set for a subscriber. */
  readonly subscription:
    | {
        readonly priority: number;
        readonly delivery: Delivery;
        readonly name: string | undefined;
        /** @internal */
        readonly driver?: Driver | undefined;
      }
    | undefined;
  /** A marker's values: the message's, then the handler's, each top to bottom. */
  read<T>(marker: Marker<T>): readonly T[];
  /** Whether the chain has a pipeline at a stage. The answer is final once planning is done. */
  has(stage: Stage): boolean;
}

/** A handler or subscriber that is ready to run, for add-ons that bring their own entry point. */
export interface Plan extends HandlerInfo {
  /** Runs the full chain now, whatever a subscriber's delivery. */
  readonly run: Next;
  /** Runs only the tenant, permission, validation and policy checks. */
  readonly check: Next;
}

/** A chain that is being planned. */
export interface PlanDraft extends HandlerInfo {
  readonly options: MediatorOptions;
  add(stage: Stage, entry: PipelineEntry): void;
  /** @internal Has a class built that a pipeline calls, such as a policy. */
  inject(type: Class, method: string): void;
  /** Adds a line to the start-up report, which stops the app. */
  problem(text: string): void;
}

/** The whole app, once every chain is planned. */
export interface AppDraft {
  readonly options: MediatorOptions;
  readonly handlers: readonly HandlerInfo[];
  readonly controllers: readonly Class[];
  readonly modules: ModulesContainer;
  /** Adds a line to the start-up report, which stops the app. */
  problem(text: string): void;
  /** Logs a warning once. */
  warn(text: string): void;
}

/**
 * Adds pipelines to the handlers that need them, and checks to start-up. Both methods run again
 * after a lazy module loads, and in preview mode, so they must be pure and use no provider.
 */
export interface MediatorExtension {
  /** What a marker's `requires` refers to: by convention, the module to import. */
  readonly name: string;
  plan?(draft: PlanDraft): void;
  check?(app: AppDraft): void;
}

export const EXTENSION_PREFIX = 'nestjs-mediator:extension:';

/** The provider that switches an extension on. List it in any module. */
export function provideExtension(extension: MediatorExtension): Provider {
  return { provide: EXTENSION_PREFIX + extension.name, useValue: extension };
}
