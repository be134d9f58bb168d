import type { Instances } from '../discovery/instances.js';
import { isSingleton, type NestModule, type NestProvider } from '../discovery/nest-internals.js';
import { InvalidMessageError } from '../errors.js';
import type { Chain, Step } from '../planning/chain.js';
import type { Next, PipelineBehavior, PipelineInfo } from '../pipelines/pipeline.js';
import { bindToContext } from './stream.js';

type Target = Record<'handle' | 'execute', (message: unknown) => unknown>;

/** Folds pipelines around `innermost`, once, so that a dispatch is nothing but nested calls. */
export function fold(
  instances: Instances,
  steps: readonly Step[],
  place: Omit<PipelineInfo, 'options'> & { module: NestModule; needsMessage: boolean },
  innermost: Next,
): Next {
  const { kind, name, handler, module, needsMessage } = place;
  return steps.reduceRight((inner: Next, { use, options }) => {
    const info: PipelineInfo = Object.freeze({ kind, name, handler, options });
    const provider = instances.find(use, module)!;
    const next: Next = needsMessage
      ? (message) => (message === undefined ? Promise.reject(noMessage(use.name)) : inner(message))
      : inner;

    if (!isSingleton(provider)) {
      return async (message) =>
        ((await instances.resolve(provider)) as PipelineBehavior).handle(message, next, info);
    }
    const pipeline = provider.instance as PipelineBehavior;
    // Not an async function: that would add a promise and its ticks for each pipeline.
    return (message) => {
      try {
        return Promise.resolve(pipeline.handle(message, next, info));
      } catch (error) {
        return Promise.reject(error);
      }
    };
  }, innermost);
}

function noMessage(pipeline: string): InvalidMessageError {
  return new InvalidMessageError(`${pipeline} called next() with no message. Call next(message).`);
}

/** The end of a chain: the handler, then its internal handlers. */
export function callHandlers(instances: Instances, chain: Chain, send: Next): Next {
  const toCommand = chain.subscription?.toCommand;
  if (toCommand) return async (event) => send(toCommand(event as never));

  const main = call(instances, chain.found.provider, chain.role?.method ?? 'handle');
  const all = chain.internals.reduce((previous: Next, { provider }) => {
    const internal = call(instances, provider, 'handle');
    return (message) => previous(message).then(internal);
  }, main);
  return chain.stream
    ? (query) => all(query).then((items) => bindToContext(items, chain.handler))
    : all;
}

function call(instances: Instances, provider: NestProvider, method: keyof Target): Next {
  if (!isSingleton(provider)) {
    return (message) =>
      instances.resolve(provider).then((target) => (target as Target)[method](message));
  }
  const target = provider.instance as Target;
  if (method === 'execute') return async (message) => target.execute(message);
  return (message) => {
    try {
      return Promise.resolve(target.handle(message));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
