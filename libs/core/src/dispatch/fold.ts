import { isSingleton, type NestModule, type NestProvider } from '../container/nest-internals.js';
import type { Instances } from '../context/instances.js';
import { InvalidMessageError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../messages/pipeline.js';
import type { Chain, Step } from '../planning/chain.js';
import { bindToContext } from './stream.js';

/** What folding needs from the app. */
export interface Runtime {
  instances: Instances;
  send: Next;
  handlerCount: number;
  /** Whether anything in the app is request-scoped or transient. */
  hasScoped: boolean;
}

type Target = Record<'handle' | 'execute', (message: unknown) => unknown>;

/** Folds pipelines around `innermost`, once, so that a dispatch is nothing but nested calls. */
export function fold(
  instances: Instances,
  steps: readonly Step[],
  place: Omit<PipelineInfo, 'options'> & { module: NestModule; needsMessage: boolean },
  innermost: Next,
): Next {
  const { kind, name, handler, module, needsMessage } = place;
  // Each link checks what its caller passed: a wrapper for that would double the calls.
  const callerOf = (index: number): Class | undefined =>
    needsMessage ? steps[index - 1]?.use : undefined;
  const last = callerOf(steps.length);
  const end: Next = last
    ? (message) => (message === undefined ? noMessage(last) : innermost(message))
    : innermost;

  return steps.reduceRight((next, { use, options }, index) => {
    const info: PipelineInfo = Object.freeze({ kind, name, handler, options });
    const provider = instances.find(use, module)!;
    const pipeline: PipelineBehavior = isSingleton(provider)
      ? (provider.instance as PipelineBehavior)
      : {
          handle: async (message) =>
            ((await instances.resolve(provider)) as PipelineBehavior).handle(message, next, info),
        };
    return link(pipeline, next, info, callerOf(index));
  }, end);
}

// Not an async function: that would add a promise and its ticks for each pipeline.
function link(
  pipeline: PipelineBehavior,
  next: Next,
  info: PipelineInfo,
  caller: Class | undefined,
): Next {
  return (message) => {
    if (message === undefined && caller) return noMessage(caller);
    try {
      return promised(pipeline.handle(message, next, info));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function noMessage(caller: Class): Promise<never> {
  return Promise.reject(
    new InvalidMessageError(`${caller.name} called next() with no message. Call next(message).`),
  );
}

/** The end of a chain: the handler, then its internal handlers. */
export function callHandlers(runtime: Runtime, chain: Chain): Next {
  const toCommand = chain.subscription?.toCommand;
  if (toCommand) return async (event) => runtime.send(toCommand(event as never));

  const driver = chain.subscription?.driver;
  if (driver) {
    return async (message) =>
      driver.call((await runtime.instances.resolve(chain.found.provider)) as object, message);
  }

  const main = call(runtime, chain.found.provider, chain.role?.method ?? 'handle');
  const all = chain.internals.reduce((previous: Next, { provider }) => {
    const internal = call(runtime, provider, 'handle');
    return (message) => previous(message).then(internal);
  }, main);
  return chain.stream
    ? (query) => all(query).then((items) => bindToContext(items, chain.handler))
    : all;
}

// With more handler classes than this, `target.handle` overflows V8's property cache and misses on
// most calls. Reflect.get bypasses that cache: it is a little slower than a hit, and far faster than a miss.
const MANY_HANDLERS = 500;

function call(
  { instances, handlerCount }: Runtime,
  provider: NestProvider,
  method: keyof Target,
): Next {
  if (!isSingleton(provider)) {
    return (message) =>
      instances.resolve(provider).then((target) => (target as Target)[method](message));
  }
  const target = provider.instance as Target;
  const direct = method === 'handle' && handlerCount <= MANY_HANDLERS;
  return (message) => {
    try {
      return promised(
        direct ? target.handle(message) : Reflect.get(target, method).call(target, message),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

// A subclass of Promise may be a lazy query, which must start here, inside the dispatch.
function promised(result: unknown): Promise<unknown> {
  return result instanceof Promise && result.constructor === Promise
    ? result
    : Promise.resolve(result);
}
