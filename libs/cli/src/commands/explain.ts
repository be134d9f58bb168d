import type {
  HandlerDescription,
  PipelineDescription,
  SubscriberDescription,
} from 'nestjs-mediator';
import {
  inspectApp,
  named,
  type Route,
  type SagaDescription,
  unknownName,
} from '../app/app-map.js';
import type { Invocation } from '../app/open-app.js';
import { count, type Terminal } from '../terminal.js';

export async function explain(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  const wanted = args.positionals[0]!;
  const map = await inspectApp(invocation);
  const handlers = named(map.requests, wanted).map(({ type, description }) => ({
    ...description,
    routes: map.routes
      .filter((route) => type && route.type === type)
      .map((route) => route.description),
  }));
  const events = named(map.events, wanted).map(({ description }) => description);
  const allSagas = map.sagas.map(({ type, description }) => ({
    type,
    description: { ...description, message: description.handler },
  }));
  const sagas = named(allSagas, wanted).map(
    ({ description: { message: _class, ...saga } }) => saga,
  );
  if (handlers.length + events.length + sagas.length === 0)
    throw unknownName(wanted, [...map.requests, ...map.events, ...allSagas]);
  if (args.has('json')) {
    const { optionsKnown } = map;
    return terminal.json({ handlers, events, ...(sagas.length > 0 && { sagas }), optionsKnown });
  }

  for (const [index, item] of [...handlers, ...events].entries()) {
    if (index > 0) terminal.line();
    const label =
      item.message && item.message !== item.name ? `${item.name} (${item.message})` : item.name;
    if ('subscribers' in item) {
      terminal.heading(`${label}: event with ${count(item.subscribers.length, 'subscriber')}`);
      for (const subscriber of item.subscribers) printSubscriber(terminal, subscriber);
    } else {
      terminal.heading(`${label}: ${item.kind}`);
      printHandler(terminal, item, item.routes);
    }
  }
  if (sagas.length > 0 && handlers.length + events.length > 0) terminal.line();
  for (const saga of sagas) printSaga(terminal, saga);
}

function printSaga(terminal: Terminal, saga: SagaDescription): void {
  const { name, handler, module, version, steps } = saga;
  terminal.heading(`${name} (${handler}): saga in ${module}, state version ${version}`);
  terminal.table(
    undefined,
    steps.map((step) => [step.on, step.name, `${handler}.${step.method}`]),
  );
}

function printHandler(terminal: Terminal, chain: HandlerDescription, routes: Route[]): void {
  printChain(terminal, chain, [
    [chain.handler, `handler in ${chain.module}, ${chain.scope}`],
    ...chain.internalHandlers.map(({ handler, channel }) => [
      handler,
      `internal handler of '${channel}'`,
    ]),
  ]);
  for (const { method, path, action, middleware, pipelines } of routes) {
    terminal.line();
    terminal.heading(`Before that, from ${method} ${path}`);
    terminal.table(undefined, [
      ...middleware.map((name) => ['-', name, 'middleware']),
      ...pipelines.map(({ name }) => ['-', name, `@Pipeline on ${action}`]),
      ['-', action, 'action'],
    ]);
  }
}

function printSubscriber(terminal: Terminal, chain: SubscriberDescription): void {
  const { handler, priority, delivery, module, scope, sendsCommand } = chain;
  terminal.line();
  terminal.heading(`${handler}: priority ${priority}, ${delivery}`);
  const noun = chain.pipelines.some(({ source }) => source === 'saga') ? 'saga' : 'subscriber';
  const role = sendsCommand ? '@SendOn: sends its command' : `${noun} in ${module}, ${scope}`;
  printChain(terminal, chain, [[handler, role]]);
}

function printChain(
  terminal: Terminal,
  chain: HandlerDescription | SubscriberDescription,
  ending: string[][],
): void {
  const row = ({ name, source }: PipelineDescription): string[] => [name, originOf(source, chain)];
  terminal.table(undefined, [
    ...[...chain.pipelines.map(row), ...ending].map((cells, index) => [`${index + 1}.`, ...cells]),
    ...chain.skipped
      .map(row)
      .map(([name, origin]) => ['-', name!, `${origin}, skipped by @SkipGlobalPipelines`]),
  ]);
}

function originOf(
  source: PipelineDescription['source'],
  { message, handler }: HandlerDescription | SubscriberDescription,
): string {
  switch (source) {
    case 'global':
    case 'request':
    case 'command':
    case 'query':
    case 'notification':
      return `pipelines.${source}`;
    case 'message':
      return `@Pipeline on ${message}`;
    case 'handler':
      return `@Pipeline on ${handler}`;
    default:
      return `${source} stage`;
  }
}
