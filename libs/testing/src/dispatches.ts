import { AsyncLocalStorage } from 'node:async_hooks';
import {
  type Class,
  type HandlerInfo,
  type MediatorContext,
  messageNameOf,
  type Next,
  type Watcher,
} from 'nestjs-mediator';
import type { CallLog } from './call-log.js';
import type { Call } from './matching.js';
import type { Stubs } from './stubs.js';

/** Timers and notices, which no test can name. */
const OWN_MESSAGE = /^mediator\.(saga-|owned-job-)/;

/** One run of a chain. */
interface Dispatch {
  readonly plan: HandlerInfo;
  readonly message: unknown;
  /** Set once the handler has returned. A pipeline may answer without it, or hide its error. */
  call?: Call;
}

/** Watches an app's chains: what runs, what has succeeded, and what has failed with no caller. */
export class Dispatches implements Watcher {
  /** Goes up whenever work starts or ends. */
  changes = 0;
  readonly failures: unknown[] = [];
  /** The last error that left a chain in each job. The job's row keeps only a description. */
  readonly errorsOfJobs = new Map<string, unknown>();
  private readonly running = new Set<{ name: string }>();
  private readonly current = new AsyncLocalStorage<Dispatch>();

  constructor(
    private readonly context: MediatorContext | undefined,
    private readonly handled: CallLog,
    private readonly stubs: Stubs,
  ) {}

  get names(): string[] {
    return [...this.running].map(({ name }) => name);
  }

  async track<R>(name: string, work: Promise<R>): Promise<R> {
    const entry = { name };
    this.running.add(entry);
    this.changes++;
    try {
      return await work;
    } finally {
      this.running.delete(entry);
      this.changes++;
    }
  }

  chain(plan: HandlerInfo, run: Next): Next {
    const watched: Next = async (message) => {
      const dispatch: Dispatch = { plan, message };
      const job = this.context?.job;
      try {
        const result = await this.current.run(dispatch, run, message);
        if (dispatch.call) this.handled.calls.push(dispatch.call);
        return result;
      } catch (error) {
        if (job) this.errorsOfJobs.set(job.id, error);
        throw error;
      }
    };
    return (message) => this.track(`${plan.name} in ${plan.handler.name}`, watched(message));
  }

  handler(plan: HandlerInfo, handle: Next): Next {
    const isSaga = plan.subscription?.driver !== undefined;
    if (isSaga && OWN_MESSAGE.test(plan.name)) return handle;
    return async (message) => {
      const dispatch = this.current.getStore();
      // The end of a saga's chain gets a call of a method, in place of the event.
      const call = callOf(plan, isSaga && dispatch ? dispatch.message : message);
      // A job does not come through `send`, where the stubs of other messages apply.
      const stub = this.context?.job && !call.isEvent && this.stubs.find(call);
      if (stub) return stub();
      const result = await handle(message);
      const record = (): void => void this.handled.calls.push(call);
      if (plan.stream) return whenRead(result as AsyncIterable<unknown>, record);
      // A pipeline may have called `next` from another async context.
      if (dispatch?.plan === plan) dispatch.call = call;
      else record();
      return result;
    };
  }

  failed(error: unknown): void {
    this.failures.push(error);
  }

  /** Node keeps an async storage alive until it is disabled. */
  end(): void {
    this.current.disable();
  }
}

function callOf(plan: HandlerInfo, message: unknown): Call {
  const isEvent = plan.kind === 'notification';
  const type = isEvent ? ((message as object).constructor as Class) : plan.message;
  return { message, type, channel: type ? messageNameOf(type)?.name : plan.name, isEvent };
}

/** Calls `done` when the reader has had the last item, or has left before an error. */
function whenRead(items: AsyncIterable<unknown>, done: () => void): AsyncIterableIterator<unknown> {
  const iterator = items[Symbol.asyncIterator]();
  let ended = false;
  const step = async (next: Promise<IteratorResult<unknown>>): Promise<IteratorResult<unknown>> => {
    try {
      const result = await next;
      if (result.done && !ended) done();
      ended ||= result.done === true;
      return result;
    } catch (error) {
      ended = true;
      throw error;
    }
  };
  return {
    next: () => step(iterator.next()),
    return: (value: unknown) =>
      step(iterator.return?.(value) ?? Promise.resolve({ done: true, value })),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
