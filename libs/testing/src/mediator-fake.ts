import { randomUUID } from 'node:crypto';
import type { INestApplicationContext } from '@nestjs/common';
import {
  type Class,
  type EnqueueBatchOptions,
  type EnqueueOptions,
  type EnqueueResult,
  ensureValid,
  Mediator,
  type MediatorDescription,
  type PipeStep,
  type PublishOptions,
  Query,
  type ResultOf,
  type SendOptions,
  type StreamQuery,
  type ValidationOptions,
} from 'nestjs-mediator';
import { asStored, callOf } from './calls.js';
import { divert } from './divert.js';
import { FakeAssertions } from './fake-assertions.js';
import { Flow, type AdvanceOptions, type SettleOptions } from './flow.js';
import { type Call, type Matcher, type Target, want } from './matching.js';
import { type Stub, Stubs } from './stubs.js';

/** The options of `MediatorFake`. */
export interface MediatorFakeOptions {
  /** Makes an unstubbed command reject, as an unstubbed query always does. */
  strict?: boolean;
  /** Rejects a message that breaks its rules, as dispatch does. Takes the app's `validation` option. */
  validate?: boolean | ValidationOptions;
}

/** A `Mediator` that records what it is given and answers from stubs. It needs no test runner. */
export class MediatorFake extends FakeAssertions {
  readonly #strict: boolean;
  readonly #validation: ValidationOptions | undefined;
  readonly #stubs = new Stubs();
  /** Channel sends that the real mediator is about to turn into a message and send again. */
  readonly #unbuilt = new Set<Call>();
  #real: Mediator | undefined;
  #flow: Flow | undefined;
  #restore: (() => void) | undefined;

  constructor(options: MediatorFakeOptions = {}) {
    super();
    this.#strict = options.strict ?? false;
    this.#validation = options.validate === true ? {} : options.validate || undefined;
  }

  /** Records on a real app, nested sends and jobs included. Real handlers run, except those stubbed. */
  static spyOn(app: Pick<INestApplicationContext, 'get'>): MediatorFake {
    const mediator = app.get<Mediator>(Mediator, { strict: false });
    if (mediator instanceof MediatorFake || Object.hasOwn(mediator, 'send')) {
      throw new TypeError(
        "This app's Mediator is already faked or spied on. Call restore() on the earlier spy.",
      );
    }
    const spy = new MediatorFake();
    const { real, restore } = divert(mediator, spy);
    spy.#real = real;
    spy.isSpy = true;
    spy.#flow = new Flow(app, spy.logs.handled, spy.#stubs);
    spy.#restore = restore;
    return spy;
  }

  /** Ends `spyOn`. What was recorded stays. */
  restore(): void {
    this.#restore?.();
    this.#flow?.end();
    this.#restore = this.#flow = undefined;
  }

  /**
   * For a spy: waits until no dispatch, background work or due job is left. Rejects with the error
   * of the first job or background work that has failed for good.
   */
  async settle(options?: SettleOptions): Promise<void> {
    await this.#flowFor('settle').settle(options);
  }

  /** For a spy: settles, then runs the jobs and schedules that fall due in the next `ms`, in order. */
  async advance(ms: number, options?: AdvanceOptions): Promise<void> {
    await this.#flowFor('advance').advance(ms, options);
  }

  /** Stubs a message class or channel, or only the messages that `matcher` picks. */
  when<M>(target: Target<M>, matcher?: NoInfer<Matcher<M>>): Stub<M, ResultOf<M>> {
    return this.#stubs.add(want(target, matcher));
  }

  /** Forgets all calls, stubs and failures. */
  reset(): void {
    for (const log of Object.values(this.logs)) log.calls = [];
    this.#stubs.clear();
    this.#flow?.forgetFailures();
  }

  async send<M extends object>(message: M, options?: SendOptions): Promise<ResultOf<M>> {
    const call = callOf(message, 'send');
    if (this.#validation) await this.#validate(message, options);
    const unbuilt = [...this.#unbuilt].find(({ channel }) => channel === call.channel);
    if (unbuilt) this.#unbuilt.delete(Object.assign(unbuilt, call));
    else this.logs.sent.calls.push(call);
    return this.#answer(call, options, (real) => real.send(message, options)) as ResultOf<M>;
  }

  async sendToChannel<R = unknown>(
    name: string,
    payload?: unknown,
    options?: SendOptions,
  ): Promise<R> {
    const call: Call = { message: payload, type: undefined, channel: name };
    this.logs.sent.calls.push(call);
    return this.#answer(call, options, (real) => {
      this.#unbuilt.add(call);
      return real.sendToChannel(name, payload, options).finally(() => this.#unbuilt.delete(call));
    }) as R;
  }

  async publish(event: object, options?: PublishOptions): Promise<ReadonlyMap<Class, unknown>> {
    const call = { ...callOf(event, 'publish'), isEvent: true };
    if (this.#validation) await this.#validate(event);
    this.logs.published.calls.push(call);
    options?.signal?.throwIfAborted();
    const stub = this.#stubs.find(call);
    if (!stub && this.#real) return this.#tracked(call, this.#real.publish(event, options));
    await stub?.();
    return new Map();
  }

  stream<T>(query: StreamQuery<T>, options?: SendOptions): AsyncIterable<T> {
    const call = callOf(query, 'stream');
    this.logs.sent.calls.push(call);
    if (this.#real && !this.#stubs.find(call)) return this.#real.stream(query, options);
    const open = async (): Promise<unknown> => {
      if (this.#validation) await this.#validate(query, options);
      return this.#answer(call, options, (real) => real.stream(query, options));
    };
    return (async function* () {
      for await (const item of (await open()) as AsyncIterable<T>) {
        options?.signal?.throwIfAborted();
        yield item;
      }
    })();
  }

  /** Counts as sent. No stub runs, as no caller would see its answer. */
  sendInBackground(command: object): void {
    if (this.#real) this.#real.sendInBackground(command);
    else this.logs.sent.calls.push(callOf(command, 'sendInBackground'));
  }

  /** Resolves to `value`: a fake has no providers to pass it through. */
  pipe<T, R = T>(value: T, steps: readonly Class<PipeStep>[]): Promise<R> {
    return this.#real?.pipe<T, R>(value, steps) ?? Promise.resolve(value as unknown as R);
  }

  async enqueue(command: object, options?: EnqueueOptions): Promise<EnqueueResult> {
    const store = async (real: Mediator): Promise<EnqueueResult[]> => [
      await real.enqueue(command, options),
    ];
    return (await this.#enqueue([command], options, store))[0]!;
  }

  enqueueChain(commands: readonly object[], options?: EnqueueOptions): Promise<EnqueueResult[]> {
    return this.#enqueue(commands, options, (real) => real.enqueueChain(commands, options));
  }

  enqueueBatch(
    commands: readonly object[],
    options: EnqueueBatchOptions = {},
  ): Promise<EnqueueResult[]> {
    const { then, ...shared } = options;
    const all = then ? [...commands, then] : commands;
    return this.#enqueue(all, shared, (real) => real.enqueueBatch(commands, options));
  }

  describe(): Promise<MediatorDescription> {
    return (
      this.#real?.describe() ?? Promise.resolve({ handlers: [], subscribers: [], actions: [] })
    );
  }

  #flowFor(method: string): Flow {
    if (this.#flow) return this.#flow;
    throw new TypeError(
      `${method}() follows a real app. Call it on MediatorFake.spyOn(app), before restore().`,
    );
  }

  /** Storing a job is no dispatch, and its caller may not await it. */
  #tracked<R>(call: Call | undefined, work: Promise<R>): Promise<R> {
    return this.#flow?.dispatches.track(call?.type?.name ?? 'enqueue', work) ?? work;
  }

  async #validate(message: object, options?: SendOptions): Promise<void> {
    if (options?.validate !== false) await ensureValid(message, this.#validation);
  }

  #answer(
    call: Call,
    options: SendOptions | undefined,
    viaReal: (real: Mediator) => unknown,
  ): unknown {
    options?.signal?.throwIfAborted();
    const stub = this.#stubs.find(call);
    if (stub) return stub();
    if (this.#real) return viaReal(this.#real);
    if (this.#strict || call.message instanceof Query) throw this.#stubs.missing(call);
    return undefined;
  }

  async #enqueue(
    commands: readonly object[],
    options: EnqueueOptions | undefined,
    viaReal: (real: Mediator) => Promise<EnqueueResult[]>,
  ): Promise<EnqueueResult[]> {
    const { owner: _owner, ...given } = options ?? {};
    const calls = commands.map((command) => ({ ...asStored(command), options: given }));
    if (this.#validation) for (const command of commands) await this.#validate(command);
    const results = this.#real
      ? await this.#tracked(calls[0], viaReal(this.#real))
      : calls.map(() => ({ id: randomUUID(), duplicate: false }));
    this.logs.enqueued.calls.push(...calls);
    return results;
  }
}
