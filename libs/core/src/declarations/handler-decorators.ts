import { Injectable, type Scope } from '@nestjs/common';
import type { Class, ResultOf } from '../messages/message.js';
import { refusing, refusingNonClass, shown } from '../messages/refusals.js';
import {
  classDecorator,
  type Delivery,
  type Driver,
  type RequestRole,
  type Subscription,
} from './declarations.js';

/** The options of `@CommandHandler`, `@QueryHandler` and `@InternalHandler`. */
export interface HandlerOptions {
  /** As in `@Injectable`. */
  scope?: Scope;
  /** As in `@Injectable`. */
  durable?: boolean;
  /** The `@InternalHandler` that takes this handler's result. */
  outputChannel?: string;
}

/** The options of `@Notification` and `@SendOn`. */
export interface NotificationOptions {
  /** Higher runs first; 0 by default. */
  priority?: number;
  /** `'inline'` by default. */
  delivery?: Delivery;
  /** A durable subscriber's identity in stored jobs. */
  name?: string;
  /** @internal */
  driver?: Driver;
}

/** A class decorator that compiles only where `handle` takes `M` and returns `R`. */
export type HandlerDecorator<M, R = unknown> = (
  target: Class<{ handle: (message: M) => R | Promise<R> }>,
) => void;

/** The instances of a class, or of any class in a list. */
export type MessageOf<T> = T extends readonly (infer Item)[]
  ? MessageOf<Item>
  : T extends Class<infer M>
    ? M
    : never;

/** The call forms of `@CommandHandler` and `@QueryHandler`. */
export interface RequestHandlerDecorator {
  <const T extends Class | readonly Class[]>(
    target: T,
    options: HandlerOptions & { outputChannel: string },
  ): HandlerDecorator<MessageOf<T>>;
  <const T extends Class | readonly Class[]>(
    target: T,
    options?: HandlerOptions,
  ): HandlerDecorator<MessageOf<T>, ResultOf<MessageOf<T>>>;
  (channel: string, options?: HandlerOptions): HandlerDecorator<never>;
}

function handles(
  decorator: string,
  kind: RequestRole['kind'],
  target: Class | readonly Class[] | string,
  { scope, durable, outputChannel }: HandlerOptions = {},
): (target: object) => void {
  if (target === '') throw new TypeError(`${decorator} got an empty channel name.`);
  const targets = typeof target === 'string' ? [target] : classList(decorator, target);
  const refused = typeof target !== 'string' && refusingNonClass(decorator, targets);
  if (refused) return refused;
  return classDecorator(decorator, (declarations, handler) => {
    (declarations.roles ??= []).unshift({ kind, targets, method: 'handle', outputChannel });
    if (scope !== undefined || durable !== undefined) Injectable({ scope, durable })(handler);
  });
}

/** Makes a provider the one handler of a command class, several classes, or a channel. */
export const CommandHandler: RequestHandlerDecorator = (
  target: Class | readonly Class[] | string,
  options?: HandlerOptions,
) => handles('@CommandHandler', 'command', target, options);

/** Makes a provider the one handler of a query class, several classes, or a channel. */
export const QueryHandler: RequestHandlerDecorator = (
  target: Class | readonly Class[] | string,
  options?: HandlerOptions,
) => handles('@QueryHandler', 'query', target, options);

/** Makes a provider take the result of handlers whose `outputChannel` is `channel`. */
export function InternalHandler(
  channel: string,
  options?: HandlerOptions,
): HandlerDecorator<never> {
  if (typeof channel !== 'string') return refusing('@InternalHandler', 'a channel name', channel);
  return handles('@InternalHandler', 'internal', channel, options);
}

/** Subscribes a provider to events of these classes and their subclasses. Repeatable. */
export function Notification<const T extends Class | readonly Class[]>(
  events: T,
  options?: NotificationOptions,
): HandlerDecorator<MessageOf<T>> {
  return subscribes('@Notification', events, options);
}

/** On a command handler: sends the command that `toCommand` builds whenever the event is published. */
export function SendOn<const T extends Class | readonly Class[], M extends object>(
  events: T,
  toCommand: (event: MessageOf<T>) => M,
  options?: NotificationOptions,
): HandlerDecorator<M> {
  if (typeof toCommand !== 'function') {
    return refusing('@SendOn', 'a function from the event to a command', toCommand);
  }
  return subscribes('@SendOn', events, options, toCommand);
}

const DELIVERIES: readonly Delivery[] = ['inline', 'after-commit', 'background', 'durable'];

function subscribes(
  decorator: string,
  events: Class | readonly Class[],
  { priority = 0, delivery = 'inline', name, driver }: NotificationOptions = {},
  toCommand?: Subscription['toCommand'],
): (target: object) => void {
  if (!Number.isFinite(priority)) {
    throw new TypeError(`${decorator} has the priority ${shown(priority)}. Give a finite number.`);
  }
  if (!DELIVERIES.includes(delivery)) {
    throw new TypeError(
      `${decorator} has the delivery ${shown(delivery)}. Use ${DELIVERIES.join(', ')}.`,
    );
  }
  const classes = classList(decorator, events);
  const refused = refusingNonClass(decorator, classes);
  if (refused) return refused;
  const added = classes.map((event) => ({
    event,
    priority,
    delivery,
    name,
    toCommand,
    driver,
  }));
  return classDecorator(decorator, (declarations) => {
    (declarations.subscriptions ??= []).unshift(...added);
  });
}

function classList(decorator: string, classes: Class | readonly Class[]): Class[] {
  const list = [...new Set([classes].flat())];
  if (list.length === 0) throw new TypeError(`${decorator} got an empty list. Name a class.`);
  return list;
}
