import { AsyncLocalStorage } from 'node:async_hooks';
import { Inject, Injectable, Logger } from '@nestjs/common';
import { isGuarded } from '../authorization/rules.js';
import { buildMessage } from '../binding/build-message.js';
import { ContextStore } from '../context/frame.js';
import { MediatorContext } from '../context/mediator-context.js';
import { Instances } from '../context/instances.js';
import { messageNameOf } from '../declarations/message-name.js';
import type { Plan } from '../extending/extension.js';
import type { EnqueueBatchOptions, EnqueueOptions, EnqueueResult } from '../jobs/job-queue.js';
import { Mediator, type PipeStep, type PublishOptions, type SendOptions } from '../mediator.js';
import { InvalidMessageError } from '../messages/errors.js';
import { messageClassOf } from '../messages/message-class.js';
import { type Class, type ResultOf, StreamQuery } from '../messages/message.js';
import { refusal, shown } from '../messages/refusals.js';
import { describe, type MediatorDescription } from '../planning/describe.js';
import { MediatorSettings } from '../settings/settings.js';
import { Background } from './background.js';
import { Enqueuer } from './enqueuer.js';
import type { FoldedPlan } from './plan.js';
import { DEFERRED, type Deliver, publishTo } from './publish.js';
import { Router } from './router.js';
import { readStream } from './stream.js';

type Results = ReadonlyMap<Class, unknown>;

/** The real `Mediator`. */
@Injectable()
export class Dispatcher extends Mediator {
  private readonly seenSteps = new WeakSet<Class>();

  constructor(
    @Inject(Router) private readonly router: Router,
    @Inject(Instances) private readonly instances: Instances,
    @Inject(ContextStore) private readonly store: ContextStore,
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(MediatorSettings) private readonly settings: MediatorSettings,
    @Inject(Background) private readonly background: Background,
    @Inject(Enqueuer) private readonly enqueuer: Enqueuer,
  ) {
    super();
  }

  send<M extends object>(message: M, options?: SendOptions): Promise<ResultOf<M>> {
    // The hot path: one look-up and one call, with no promise of its own.
    if (options === undefined && message !== null && message !== undefined) {
      const run = this.router.routes?.senders.get(Object.getPrototypeOf(message));
      if (run !== undefined) return run(message) as Promise<ResultOf<M>>;
    }
    return this.findAndSend(message, options) as Promise<ResultOf<M>>;
  }

  async sendToChannel<R>(name: string, payload?: unknown, options?: SendOptions): Promise<R> {
    if (typeof name !== 'string') {
      throw new InvalidMessageError(
        `sendToChannel() needs a channel name, but got ${shown(name)}. For a message, use send().`,
      );
    }
    const plan = (this.router.routes ?? (await this.router.ready())).channel(name);
    if (!plan.message) {
      const isNamed = isInstanceNamed(payload, name);
      return (
        isNamed ? this.send(payload, options) : this.run(plan, payload, options)
      ) as Promise<R>;
    }
    const type = plan.message as new () => object;
    const isMessage = payload instanceof type && Object.getPrototypeOf(payload) === type.prototype;
    return this.send(
      isMessage ? payload : buildMessage(type, payload ?? {}, this.settings.options.validation),
      options,
    ) as Promise<R>;
  }

  publish(event: object, options?: PublishOptions): Promise<Results> {
    const { routes, wrapPublish } = this.router;
    if (wrapPublish) return wrapPublish(this.findAndPublish.bind(this))(event, options);
    if (options === undefined && event && routes?.runtime.hasScoped === false) {
      const plans = routes.subscribers.get(Object.getPrototypeOf(event));
      if (plans !== undefined) return publishTo(plans, event, this.deliver, options);
    }
    return this.findAndPublish(event, options);
  }

  stream<T>(query: StreamQuery<T>, options?: SendOptions): AsyncIterable<T> {
    const inCallersContext = AsyncLocalStorage.snapshot();
    const open = (): Promise<unknown> => {
      const type = messageClassOf(query, 'stream');
      if (query instanceof StreamQuery)
        return inCallersContext(() => this.findAndSend(query, options));
      throw new InvalidMessageError(
        `${type.name} is not a StreamQuery. Extend that, or use send().`,
      );
    };
    return readStream<T>(open, options?.signal, (error) =>
      this.settings.report(error, { name: query.constructor.name, message: query }),
    );
  }

  sendInBackground(command: object): void {
    const { name } = messageClassOf(command, 'sendInBackground');
    this.background.start(() => this.send(command), { name, message: command });
  }

  async pipe<T, R = T>(value: T, steps: readonly Class<PipeStep>[]): Promise<R> {
    for (const step of steps) {
      if (typeof step !== 'function') throw refusal('pipe()', 'a class', step);
      if (!this.seenSteps.has(step) && isGuarded(step)) {
        new Logger('Mediator').warn(
          `${step.name} is a step of pipe(), which does not run its @RequirePermission or ` +
            '@Authorize. Send a message to it, or guard the handler that calls pipe().',
        );
      }
      this.seenSteps.add(step);
    }
    await this.router.ready();
    return this.instances.inScope(async (current: unknown) => {
      for (const type of steps) {
        const step = (await this.instances.resolve(await this.instances.provide(type))) as PipeStep;
        if (typeof step.handle !== 'function') {
          throw new TypeError(
            `${type.name} is a step of pipe(), but has no handle() method. Add one.`,
          );
        }
        const result = await step.handle(current);
        if (result !== undefined) current = result;
      }
      return current as R;
    }, value);
  }

  async enqueue(command: object, options: EnqueueOptions = {}): Promise<EnqueueResult> {
    requireOptions('enqueue', options);
    return this.beforeCommit(async () => {
      const { queue } = this.enqueuer;
      const [job] = await this.enqueuer.commands([command], 'enqueue');
      return queue.enqueue(job!, options);
    });
  }

  async enqueueChain(
    commands: readonly object[],
    options: EnqueueOptions = {},
  ): Promise<EnqueueResult[]> {
    requireOptions('enqueueChain', options);
    const { queue } = this.enqueuer;
    return this.beforeCommit(async () =>
      queue.enqueueChain(await this.enqueuer.commands(commands, 'enqueueChain'), options),
    );
  }

  async enqueueBatch(
    commands: readonly object[],
    given: EnqueueBatchOptions = {},
  ): Promise<EnqueueResult[]> {
    requireOptions('enqueueBatch', given);
    const { then, ...options } = given;
    const { queue } = this.enqueuer;
    return this.beforeCommit(async () => {
      const jobs = await this.enqueuer.commands(commands, 'enqueueBatch');
      const [last] = await this.enqueuer.commands(then === undefined ? [] : [then], 'enqueueBatch');
      return queue.enqueueBatch(jobs, last, options);
    });
  }

  async describe(): Promise<MediatorDescription> {
    return describe((await this.router.ready()).blueprint);
  }

  /** A listener that nobody awaits may enqueue while its transaction is about to commit. */
  private beforeCommit<R>(store: () => Promise<R>): Promise<R> {
    const storing = store();
    this.context.holdTransaction(storing);
    return storing;
  }

  private async findAndSend(message: object, options: SendOptions | undefined): Promise<unknown> {
    const type = messageClassOf(message, 'send');
    const routes = this.router.routes ?? (await this.router.ready());
    const found = routes.request(type);
    const plan = found instanceof Promise ? await found : found;
    routes.senders.set(type.prototype, plan.run);
    return this.run(plan, message, options);
  }

  private run(
    plan: FoldedPlan,
    message: unknown,
    options: SendOptions | undefined,
  ): Promise<unknown> {
    const run = options?.validate === false ? plan.runUnvalidated : plan.run;
    return this.withSignal(options?.signal, () => run(message));
  }

  private async findAndPublish(
    event: object,
    options: PublishOptions | undefined,
  ): Promise<Results> {
    const type = messageClassOf(event, 'publish');
    const routes = this.router.routes ?? (await this.router.ready());
    const plans = routes.subscribers.get(type.prototype) ?? (await routes.event(type));
    const publish = (): Promise<Results> =>
      this.withSignal(options?.signal, () => publishTo(plans, event, this.deliver, options));
    return routes.runtime.hasScoped ? this.instances.inScope(publish, undefined) : publish();
  }

  private withSignal<R>(own: AbortSignal | undefined, work: () => R): R {
    if (own === undefined) return work();
    own.throwIfAborted();
    const outer = this.context.signal;
    const signal = outer && outer !== own ? AbortSignal.any([outer, own]) : own;
    return this.store.storage.run({ ...this.store.frame, signal }, work);
  }

  private readonly deliver: Deliver = (plan, event) =>
    plan.subscription!.delivery === 'inline' ? plan.run(event) : this.deliverLater(plan, event);

  private async deliverLater(plan: Plan, event: object): Promise<unknown> {
    const { delivery } = plan.subscription!;
    const run = (): Promise<unknown> => plan.run(event);
    const info = { name: plan.name, message: event, handler: plan.handler };
    if (delivery === 'durable') await this.beforeCommit(() => this.enqueuer.event(plan, event));
    else if (delivery === 'background') this.background.start(run, info);
    else if (this.store.frame.transaction) await this.context.afterCommit(run, info);
    else return run();
    return DEFERRED;
  }
}

/** A number, a `Date` or a command with no fields would pass for no options, and be ignored. */
function requireOptions(method: string, options: unknown): void {
  const isObject = Object.prototype.toString.call(options) === '[object Object]';
  const type = isObject && ((options as object).constructor as Class | undefined);
  if (isObject && !(type && messageNameOf(type))) return;
  const example = method === 'enqueueBatch' ? '{ then }' : '{ runAt }';
  throw new TypeError(
    `${method}() takes its options as an object, such as { delay } or ${example}, but got ${shown(options)}.`,
  );
}

/** Such a payload brings the checks of its class, which a handler of the name alone does not know. */
function isInstanceNamed(payload: unknown, name: string): payload is object {
  if (typeof payload !== 'object' || payload === null) return false;
  const type: unknown = (Object.getPrototypeOf(payload) as object | null)?.constructor;
  return typeof type === 'function' && messageNameOf(type as Class)?.name === name;
}
