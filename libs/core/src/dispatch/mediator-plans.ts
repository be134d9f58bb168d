import type { Plan } from '../extending/extension.js';
import type { Mediator } from '../mediator.js';
import type { Class } from '../messages/message.js';
import type { Next } from '../messages/pipeline.js';
import type { MediatorOptions } from '../settings/options.js';

/** The plans that dispatch uses, for add-ons that bring their own entry point. Inject it. */
export abstract class MediatorPlans {
  /** The options that `MediatorModule` was given. */
  abstract readonly options: MediatorOptions;

  /** Every handler, then every subscriber. Ask again after a lazy module has loaded. */
  abstract all(): Promise<readonly Plan[]>;

  /** Whether `send` has a handler for exactly this class. False until the app is planned. */
  abstract handles(message: Class): boolean;

  /**
   * For a bus that finds and calls a handler itself: runs `handle` inside the pipelines that
   * `handler` has for each message's class. With no pipelines it is a plain call. Keep the result.
   */
  abstract around(kind: 'command' | 'query', handler: Class, handle: Next): Next;

  /** Replaces this app's `publish` with what `wrap` makes of it. */
  abstract aroundPublish(wrap: (publish: Mediator['publish']) => Mediator['publish']): void;

  /** Folds an action's own `@Pipeline` entries around `handle`. Keep the result. */
  abstract wrap(action: Class, handle: Next): Promise<Next>;

  /**
   * Provides a class as pipelines are: if no module lists it, the module of the controller `near`
   * builds it. The function returned gives the instance for the caller's DI context.
   */
  abstract provide<T>(type: Class<T>, near: Class): Promise<() => Promise<T>>;
}
