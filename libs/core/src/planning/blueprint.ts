import { ModuleRef, type ModulesContainer } from '@nestjs/core';
import { findBuses, type FoundBus } from '../container/find-buses.js';
import { type NestModule, providersOf } from '../container/nest-internals.js';
import { declarationsOf, type RequestRole } from '../declarations/declarations.js';
import { messageNameOf } from '../declarations/message-name.js';
import { discover, type Discovery, type Found } from '../discovery/discover.js';
import { JobQueue } from '../jobs/job-queue.js';
import type { Class } from '../messages/message.js';
import { checkBuses } from './bus-checks.js';
import { Chain, type Planning, requireExtensions, type Step } from './chain.js';
import { checkDeclarations, handlerDecorators, isAction, label } from './declaration-checks.js';
import { checkHeldDecorators } from './held-decorators.js';
import { startPlanning } from './planning.js';
import { Subscribers } from './subscribers.js';
import { checkUnseenTransactions } from './unseen-transactions.js';

/** Every chain of an app, worked out from declarations alone. It builds and calls no provider. */
export class Blueprint {
  /** Request chains by message class, or by name for a handler of a channel. */
  readonly requests = new Map<Class | string, Chain>();
  /** Request chains by `@MessageName` or channel name. */
  readonly channels = new Map<string, Chain>();
  readonly events = new Map<Class, Chain[]>();
  readonly actions = new Map<Class, { found: Found; steps: readonly Step[] }>();
  readonly internals = new Map<string, Found>();
  readonly warnings: string[] = [];
  readonly planning: Planning;
  readonly buses: readonly FoundBus[];
  readonly eventsHandlers: Discovery['eventsHandlers'];
  private readonly subscribers: Subscribers;
  private readonly handlers: ReadonlyMap<Class, Found>;
  private readonly root: NestModule;

  constructor(container: ModulesContainer, modules: readonly NestModule[]) {
    const planning = (this.planning = startPlanning(modules));
    const discovery = discover(modules, planning.options, planning.problems);
    const handlers = [...discovery.handlers.values()];
    this.handlers = discovery.handlers;
    this.root = modules[1]!;
    this.buses = findBuses(modules);
    this.eventsHandlers = discovery.eventsHandlers;
    checkDeclarations(planning, discovery);
    checkHeldDecorators(planning, modules);

    for (const found of handlers) this.addInternal(found);
    for (const found of this.internals.values()) this.follow(found, found.declarations.roles![0]!);
    for (const found of handlers) this.addRequests(found);

    const hasJobQueue = providersOf(modules, JobQueue).length > 0;
    this.subscribers = new Subscribers(planning, handlers, hasJobQueue);
    for (const event of this.subscribers.events)
      this.events.set(event, this.subscribers.plan(event));

    for (const found of discovery.controllers) {
      const { type, declarations } = found;
      // An action that is also a handler has its pipelines in the handler's chain.
      if (!declarations.pipelines || !isAction(found) || discovery.handlers.has(type)) continue;
      this.actions.set(type, {
        found,
        steps: planning.toSteps(declarations.pipelines, 'action', type.name),
      });
    }

    this.checkNames();
    this.checkExpected();
    if (!isFaked(modules)) for (const found of discovery.controllers) this.checkSent(found);
    const app = {
      options: planning.options,
      handlers: this.chains,
      controllers: discovery.controllers.map(({ type }) => type),
      modules: container,
      problem: (text: string) => void planning.problems.push(text),
      warn: (text: string) => void this.warnings.push(text),
    };
    checkBuses(app, planning, discovery, this.buses, app.handlers);
    checkUnseenTransactions(app, modules);
    for (const extension of planning.extensions.values()) extension.check?.(app);
  }

  get chains(): Chain[] {
    return [...this.requests.values()].concat([...this.events.values()].flat());
  }

  /** Returns the problems found since the last call, each once. */
  takeProblems(): string[] {
    return [...new Set(this.planning.problems.splice(0))];
  }

  /** Plans an event class that no subscriber names, though one may name its base class. */
  planEvent(event: Class): Chain[] {
    return this.subscribers.plan(event);
  }

  /** Plans a named message class whose handler was declared for that name. */
  planByName(message: Class): Chain | undefined {
    const name = messageNameOf(message)?.name;
    const chain = name === undefined ? undefined : this.requests.get(name);
    return chain && this.chain(message, chain.found, chain.role!);
  }

  handles(message: Class): boolean {
    const name = messageNameOf(message)?.name;
    return this.requests.has(message) || (name !== undefined && this.requests.has(name));
  }

  /** Plans a pair that another bus matched: a child message, or a handler that is no provider. */
  planFor(kind: 'command' | 'query', message: Class, handler: Class): Chain {
    const known = this.requests.get(message);
    if (known?.handler === handler) return known;
    const found = this.handlers.get(handler) ?? {
      type: handler,
      declarations: declarationsOf(handler),
      module: this.root,
      // Never called: the bus has the instance. It stands for a singleton.
      provider: this.root.providers.get(ModuleRef)!,
    };
    requireExtensions(this.planning, handler, found.declarations.marks ?? []);
    return new Chain(this.planning, kind, message, found, undefined, undefined);
  }

  private addInternal(found: Found): void {
    const role = found.declarations.roles?.[0];
    if (role?.kind !== 'internal') return;
    const channel = role.targets[0] as string;
    const known = this.internals.get(channel);
    if (known) this.reportTwoHandlers(`'${channel}'`, known, found);
    else this.internals.set(channel, found);
  }

  private addRequests(found: Found): void {
    for (const role of found.declarations.roles ?? []) {
      if (role.kind === 'internal') continue;
      for (const target of role.targets) {
        const known = this.requests.get(target);
        if (!known) this.requests.set(target, this.chain(target, found, role));
        else if (known.found !== found) this.reportTwoHandlers(nameOf(target), known.found, found);
      }
    }
  }

  private chain(target: Class | string, found: Found, role: RequestRole): Chain {
    const kind = role.kind === 'query' ? 'query' : 'command';
    const chain = new Chain(this.planning, kind, target, found, role, undefined);
    if (role.outputChannel !== undefined) chain.internals = this.follow(found, role);
    return chain;
  }

  /** The internal handlers that a handler's `outputChannel` leads through. */
  private follow(start: Found, role: RequestRole): Found[] {
    const path: Found[] = [];
    for (let channel = role.outputChannel; channel !== undefined;) {
      const next = this.internals.get(channel);
      if (!next) {
        this.planning.problems.push(
          `${label(path.at(-1) ?? start)} has the outputChannel '${channel}', which no internal ` +
            `handler takes. Add @InternalHandler('${channel}') to a provider, or correct the name.`,
        );
        break;
      }
      if (path.includes(next)) {
        const names = path.slice(path.indexOf(next)).map((item) => item.type.name);
        // Start at one fixed member, so that a cycle is reported once however it was entered.
        const first = names.indexOf(names.toSorted()[0]!);
        const cycle = [...names.slice(first), ...names.slice(0, first + 1)];
        this.planning.problems.push(
          `Output channels are circular: ${cycle.join(' → ')}. Remove one outputChannel.`,
        );
        break;
      }
      path.push(next);
      channel = next.declarations.roles![0]!.outputChannel;
    }
    return path;
  }

  private checkNames(): void {
    const owners = new Map<string, Class>();
    const claim = (type: Class, name: string): boolean => {
      const owner = owners.get(name) ?? type;
      owners.set(name, owner);
      if (owner === type) return true;
      this.planning.problems.push(
        `${owner.name} and ${type.name} both have @MessageName('${name}'). Rename one.`,
      );
      return false;
    };
    for (const [target, chain] of this.requests) {
      const name = typeof target === 'string' ? target : messageNameOf(target)?.name;
      if (name === undefined || (typeof target !== 'string' && !claim(target, name))) continue;
      const known = this.channels.get(name);
      if (known) this.reportTwoHandlers(`'${name}'`, known.found, chain.found);
      else this.channels.set(name, chain);
    }
    for (const event of this.events.keys()) {
      const name = messageNameOf(event)?.name;
      if (name !== undefined) claim(event, name);
    }
  }

  private checkExpected(): void {
    for (const target of this.planning.options.expectHandlersFor ?? []) {
      if (target === undefined) {
        this.planning.problems.push(
          'expectHandlersFor holds undefined: a circular import is the likely cause.',
        );
        continue;
      }
      const handled =
        typeof target === 'string'
          ? this.channels.has(target)
          : this.requests.has(target) ||
            this.planByName(target) ||
            this.planEvent(target).length > 0;
      if (handled) continue;
      this.planning.problems.push(
        `${nameOf(target)} is in expectHandlersFor, but has no handler. Add its handler to a module's providers.`,
      );
    }
  }

  /** Only a warning: the handler may be in a lazy module. */
  private checkSent(controller: Found): void {
    for (const { marker, value } of controller.declarations.marks ?? []) {
      const message = value as Class;
      if (!marker.sends || this.handles(message)) continue;
      if (marker.on === 'any') {
        this.checkBound(controller, message);
        continue;
      }
      this.warnings.push(
        `${label(controller)} sends ${message.name}, which has no handler, so its requests would ` +
          "fail. Add the handler to a module's providers.",
      );
    }
  }

  /** A route may bind a class that it never sends, but then only its validation rules run. */
  private checkBound(controller: Found, message: Class): void {
    const unused = handlerDecorators(declarationsOf(message), ['@Validated', '@SkipValidation']);
    if (!unused || this.subscribers.hears(message)) return;
    this.warnings.push(
      `${label(controller)} binds ${message.name}, which has no handler, so its ${unused} would ` +
        "never run. Add a handler to a module's providers, and send the message.",
    );
  }

  private reportTwoHandlers(message: string, first: Found, second: Found): void {
    this.planning.problems.push(
      `${message} has two handlers: ${label(first)} and ${label(second)}. ` +
        'Remove one, or publish a notification if both should run.',
    );
  }
}

/** Whether a test has put a fake in the place of `Mediator`. Importing that would be a cycle. */
function isFaked(modules: readonly NestModule[]): boolean {
  return modules.some(({ providers }) =>
    [...providers.values()].some((each) => each.name === 'Mediator' && each.isNotMetatype),
  );
}

function nameOf(target: Class | string): string {
  return typeof target === 'string' ? `'${target}'` : target.name;
}
