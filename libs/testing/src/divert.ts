import type { Mediator } from 'nestjs-mediator';

// sendInBackground is left alone: the real one calls send when, and only if, its time comes.
const SPIED = [
  'send',
  'sendToChannel',
  'publish',
  'stream',
  'enqueue',
  'enqueueChain',
  'enqueueBatch',
] as const;

/** Sends the calls of an app's mediator to `spy`, until `restore`. `real` has the methods as they were. */
export function divert(mediator: Mediator, spy: Mediator): { real: Mediator; restore: () => void } {
  const real = Object.create(mediator) as Record<string, unknown>;
  for (const method of SPIED) {
    real[method] = mediator[method].bind(mediator);
    Object.assign(mediator, { [method]: spy[method].bind(spy) });
  }
  real.sendInBackground = mediator.sendInBackground.bind(mediator);
  return {
    real: real as unknown as Mediator,
    restore: () => SPIED.forEach((method) => Reflect.deleteProperty(mediator, method)),
  };
}
