import type { Marker } from '../declarations/marker.js';
import type { Plan, Stage } from '../extending/extension.js';
import type { Class } from '../messages/message.js';
import type { Next } from '../messages/pipeline.js';
import type { Chain, StepSource } from '../planning/chain.js';
import type { Activity } from './activity.js';
import { callHandlers, fold, type Runtime } from './fold.js';

// The unit of work is there for policies that read the database.
const CHECKS = new Set<StepSource>([
  'tenant',
  'unit-of-work',
  'permission',
  'validation',
  'policy',
]);

/** Folds its chain on first use, so start-up pays nothing for handlers that are never called. */
export class FoldedPlan implements Plan {
  readonly kind: Plan['kind'];
  readonly name: string;
  readonly message: Class | undefined;
  readonly handler: Class;
  readonly stream: boolean;
  readonly subscription: Plan['subscription'];
  private full: Next | undefined;
  private checks: Next | undefined;
  private unvalidated: Next | undefined;
  private forget: (() => void) | undefined;

  constructor(
    private readonly chain: Chain,
    private readonly runtime: Runtime,
    private readonly activity: Activity,
  ) {
    this.kind = chain.kind;
    this.name = chain.name;
    this.message = chain.message;
    this.handler = chain.handler;
    this.stream = chain.stream;
    this.subscription = chain.subscription;
  }

  get run(): Next {
    return (this.full ??= this.foldToCache(() => true));
  }

  get runUnvalidated(): Next {
    return (this.unvalidated ??= this.foldToCache((source) => source !== 'validation'));
  }

  get check(): Next {
    return (this.checks ??= this.fold(
      (source) => CHECKS.has(source),
      (message) => Promise.resolve(message),
    ));
  }

  /** The full chain, ending in `handle` instead of the handler. */
  around(handle: Next): Next {
    const hasSteps = this.chain.steps.length > 0;
    return this.watched(() => true, hasSteps ? async (message) => handle(message) : handle);
  }

  read<T>(marker: Marker<T>): readonly T[] {
    return this.chain.read(marker);
  }

  has(stage: Stage): boolean {
    return this.chain.has(stage);
  }

  private foldToCache(keep: (source: StepSource) => boolean): Next {
    this.activity.onWatch((this.forget ??= () => (this.full = this.unvalidated = undefined)));
    return this.watched(keep, callHandlers(this.runtime, this.chain));
  }

  private watched(keep: (source: StepSource) => boolean, handle: Next): Next {
    const { watcher } = this.activity;
    if (!watcher) return this.fold(keep, handle);
    return watcher.chain(this, this.fold(keep, watcher.handler(this, handle)));
  }

  private fold(keep: (source: StepSource) => boolean, innermost: Next): Next {
    const { instances, hasScoped } = this.runtime;
    const { kind, name, handler, found, steps } = this.chain;
    const folded = fold(
      instances,
      steps.filter(({ source }) => keep(source)),
      { kind, name, handler, module: found.module, needsMessage: this.message !== undefined },
      innermost,
    );
    // Any handler may send to a scoped one, and all sends below one dispatch share a DI context.
    return hasScoped ? (message) => instances.inScope(folded, message) : folded;
  }
}
