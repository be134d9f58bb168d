import type { ModulesContainer } from '@nestjs/core';
import { builtInstance, isSingleton, providersOf } from '../container/nest-internals.js';
import type { Delivery } from '../declarations/declarations.js';
import { messageNameOf } from '../declarations/message-name.js';
import { MEDIATOR_OPTIONS } from '../settings/options.js';
import { Blueprint } from './blueprint.js';
import { isBridged } from './bus-checks.js';
import type { Chain, Step, StepSource } from './chain.js';

/** One pipeline in a chain. Its options are left out, as they may hold secrets. */
export interface PipelineDescription {
  name: string;
  source: StepSource;
}

/** What a handler's and a subscriber's descriptions share. */
export interface ChainDescription {
  /** The `@MessageName`, else the message's class name or the channel. */
  name: string;
  /** The message's class name; null for a handler of a channel name. */
  message: string | null;
  handler: string;
  module: string;
  scope: 'singleton' | 'request' | 'transient';
  /** Outermost first. */
  pipelines: PipelineDescription[];
  /** What `@SkipGlobalPipelines` dropped. */
  skipped: PipelineDescription[];
}

/** A command or query handler. */
export interface HandlerDescription extends ChainDescription {
  kind: 'command' | 'query';
  /** The name that `sendToChannel` takes, if there is one. */
  channel: string | null;
  internalHandlers: { channel: string; handler: string }[];
}

/** A subscriber to one event class. */
export interface SubscriberDescription extends ChainDescription {
  priority: number;
  delivery: Delivery;
  /** Whether it is a `@SendOn` listener. */
  sendsCommand: boolean;
}

/** The plan as plain JSON. Each event's subscribers are in run order. */
export interface MediatorDescription {
  handlers: HandlerDescription[];
  subscribers: SubscriberDescription[];
  /** Actions that have pipelines of their own. */
  actions: { action: string; pipelines: PipelineDescription[] }[];
}

/** What `inspectMediator` found. */
export interface Inspection {
  description: MediatorDescription;
  /** The `@EventsHandler` classes of `@nestjs/cqrs`, if any, once for each of their events. */
  eventsHandlers?: { event: string; handler: string; module: string; bridged: boolean }[];
  /** The start-up report. */
  problems: string[];
  warnings: string[];
  /** False when the options come from a factory that has not run, so the plan is incomplete. */
  optionsKnown: boolean;
}

/** Plans an app without starting it, for tools that create it in Nest's preview mode. */
export function inspectMediator(modules: ModulesContainer): Inspection {
  const blueprint = new Blueprint(modules, [...modules.values()]);
  const eventsHandlers = [...blueprint.eventsHandlers.values()].flatMap(
    ({ type, module, events }) =>
      events.map((event) => ({
        event: messageNameOf(event)?.name ?? event.name,
        handler: type.name,
        module: module.name,
        bridged: isBridged(blueprint.planning),
      })),
  );
  return {
    description: describe(blueprint),
    ...(eventsHandlers.length > 0 && { eventsHandlers }),
    problems: blueprint.takeProblems(),
    warnings: blueprint.warnings,
    optionsKnown: providersOf(modules.values(), MEDIATOR_OPTIONS).every(builtInstance),
  };
}

export function describe(blueprint: Blueprint): MediatorDescription {
  return {
    handlers: [...blueprint.requests.values()].map((chain) => ({
      kind: chain.kind as HandlerDescription['kind'],
      ...describeChain(chain),
      channel: blueprint.channels.get(chain.name) === chain ? chain.name : null,
      internalHandlers: chain.internals.map(({ type, declarations }) => ({
        channel: declarations.roles![0]!.targets[0] as string,
        handler: type.name,
      })),
    })),
    subscribers: [...blueprint.events.values()].flat().map((chain) => ({
      ...describeChain(chain),
      priority: chain.subscription!.priority,
      delivery: chain.subscription!.delivery,
      sendsCommand: chain.subscription!.toCommand !== undefined,
    })),
    actions: [...blueprint.actions].map(([type, { steps }]) => ({
      action: type.name,
      pipelines: steps.map(describeStep),
    })),
  };
}

function describeChain({ name, message, found, steps, skipped }: Chain): ChainDescription {
  const { provider } = found;
  return {
    name,
    message: message?.name ?? null,
    handler: found.type.name,
    module: found.module.name,
    scope: isSingleton(provider) ? 'singleton' : provider.isTransient ? 'transient' : 'request',
    pipelines: steps.map(describeStep),
    skipped: skipped.map(describeStep),
  };
}

function describeStep({ use, source }: Step): PipelineDescription {
  return { name: use.name, source };
}
