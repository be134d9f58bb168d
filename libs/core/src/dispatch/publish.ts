import type { Plan } from '../extending/extension.js';
import type { PublishOptions } from '../mediator.js';
import { PublishError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import { shown } from '../messages/refusals.js';

/** What `deliver` resolves to for a subscriber that runs later, and so has no result. */
export const DEFERRED = Symbol('deferred');

export type Deliver = (plan: Plan, event: object) => Promise<unknown>;
type Results = Map<Class, unknown>;

/** Runs subscribers under a strategy. */
export function publishTo(
  plans: readonly Plan[],
  event: object,
  deliver: Deliver,
  options: PublishOptions | undefined,
): Promise<Results> {
  const strategy = options?.strategy ?? 'sequential';
  if (strategy === 'sequential') return untilFirstError(plans, event, deliver, options?.signal);
  if (strategy === 'continue' || strategy === 'parallel') {
    return all(plans, event, deliver, strategy === 'parallel', options?.signal);
  }
  return Promise.reject(
    new TypeError(
      `publish() has no strategy ${shown(strategy)}. Use sequential, continue or parallel.`,
    ),
  );
}

async function untilFirstError(
  plans: readonly Plan[],
  event: object,
  deliver: Deliver,
  signal: AbortSignal | undefined,
): Promise<Results> {
  const results: Results = new Map();
  for (let index = 0; index < plans.length; index++) {
    signal?.throwIfAborted();
    const plan = plans[index]!;
    const result = await deliver(plan, event);
    if (result !== DEFERRED) results.set(plan.handler, result);
  }
  return results;
}

async function all(
  plans: readonly Plan[],
  event: object,
  deliver: Deliver,
  parallel: boolean,
  signal: AbortSignal | undefined,
): Promise<Results> {
  const started: Promise<unknown>[] = [];
  for (const plan of plans) {
    const outcome = signal?.aborted ? Promise.reject(signal.reason) : deliver(plan, event);
    started.push(outcome);
    if (!parallel) await Promise.allSettled([outcome]);
  }
  const results: Results = new Map();
  const failures: Results = new Map();
  for (const [index, outcome] of (await Promise.allSettled(started)).entries()) {
    const { handler } = plans[index]!;
    if (outcome.status === 'rejected') failures.set(handler, outcome.reason);
    else if (outcome.value !== DEFERRED) results.set(handler, outcome.value);
  }
  if (failures.size > 0) throw new PublishError(plans[0]!.name, failures, results);
  return results;
}
