import type {
  Class,
  HandlerDescription,
  Inspection,
  PipelineDescription,
  SubscriberDescription,
} from 'nestjs-mediator';
import { describeActions } from 'nestjs-mediator/actions';
import { describeSagas, isSagaMessage } from 'nestjs-mediator/sagas';
import { didYouMean, UsageError } from '../failure.js';
import { count } from '../terminal.js';
import { type Invocation, type OpenApp, withApp } from './open-app.js';

/** A route, with the pipelines that are the action's own. */
export interface Route {
  method: string;
  path: string;
  name: string | null;
  action: string;
  module: string;
  message: string | null;
  middleware: readonly string[];
  pipelines: PipelineDescription[];
}

/** A description, beside the message class that tells it from a namesake's. */
export interface Typed<T> {
  type: Class | undefined;
  description: T;
}

export interface EventDescription {
  name: string;
  message: string | null;
  subscribers: SubscriberDescription[];
}

/** A saga, with the methods that its events, timers and failed commands call. */
export interface SagaDescription {
  name: string;
  handler: string;
  module: string;
  version: number;
  steps: { on: string; name: string; message: string | null; method: string }[];
}

/** The plan and the routes, joined. */
export interface AppMap {
  requests: Typed<HandlerDescription>[];
  events: Typed<EventDescription>[];
  eventsHandlers: NonNullable<Inspection['eventsHandlers']>;
  routes: Typed<Route>[];
  /** `messages` holds the class of each step's event or command. */
  sagas: (Typed<SagaDescription> & { messages: (Class | undefined)[] })[];
}

export const OPTIONS_UNKNOWN =
  "MediatorModule's options come from a factory, which has not run, so its pipelines and " +
  'mappings are left out. Add --boot to start the app and include them.';

export function mapOf({ inspection, draft, modules }: OpenApp): AppMap {
  const { handlers, subscribers, actions } = inspection.description;
  const events = new Map<Class | undefined, EventDescription>();
  for (const [index, subscriber] of subscribers.entries()) {
    const type = draft.handlers[handlers.length + index]!.message;
    if (isSagaMessage(type)) continue;
    const { name, message } = subscriber;
    if (!events.has(type)) events.set(type, { name, message, subscribers: [] });
    events.get(type)!.subscribers.push(subscriber);
  }
  return {
    requests: handlers.map((description, at) => ({
      type: draft.handlers[at]!.message,
      description,
    })),
    events: [...events].map(([type, description]) => ({ type, description })),
    eventsHandlers: inspection.eventsHandlers ?? [],
    sagas: describeSagas(draft.handlers).map(({ name, type, version, steps }) => ({
      type,
      messages: steps.map(({ message }) => message),
      description: {
        name,
        handler: type.name,
        module:
          subscribers[
            draft.handlers.findLastIndex(({ handler }) => handler === type) - handlers.length
          ]!.module,
        version,
        steps: steps.map((step) => ({ ...step, message: step.message?.name ?? null })),
      },
    })),
    routes: describeActions(modules).map((route) => ({
      type: route.message,
      description: {
        method: route.method,
        path: route.path,
        name: route.name ?? null,
        action: route.action.name,
        module: route.module,
        message: route.message?.name ?? null,
        middleware: route.middleware,
        pipelines: actions.find(({ action }) => action === route.action.name)?.pipelines ?? [],
      },
    })),
  };
}

/** Reads the plan for an inspection command, and says what is missing from it. */
export function inspectApp(invocation: Invocation): Promise<AppMap & { optionsKnown: boolean }> {
  const { args, terminal } = invocation;
  return withApp(invocation, args.has('boot') ? 'boot' : 'preview', (app) => {
    const { optionsKnown, problems } = app.inspection;
    if (!optionsKnown) terminal.note(OPTIONS_UNKNOWN);
    if (problems.length > 0) {
      terminal.note(
        `The app has ${count(problems.length, 'start-up problem')}. Run check for the report.`,
      );
    }
    return { ...mapOf(app), optionsKnown };
  });
}

/** The entries with this `@MessageName` or channel, else those with this class name. */
export function named<T extends { name: string; message: string | null }>(
  entries: Typed<T>[],
  wanted: string,
): Typed<T>[] {
  const exact = entries.filter(({ description }) => description.name === wanted);
  return exact.length > 0
    ? exact
    : entries.filter(({ description }) => description.message === wanted);
}

export function unknownName(
  wanted: string,
  among: Typed<{ name: string; message: string | null }>[],
): UsageError {
  const names = among.flatMap(({ description: { name, message } }) => [name, message ?? name]);
  return new UsageError(
    `Nothing handles '${wanted}'.${didYouMean(wanted, names) || ' Run list to see the names.'}`,
  );
}
