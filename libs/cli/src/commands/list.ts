import type { PipelineDescription } from 'nestjs-mediator';
import { inspectApp, type Typed } from '../app/app-map.js';
import type { Invocation } from '../app/open-app.js';
import { count } from '../terminal.js';

const SECTIONS = ['handlers', 'events', 'actions', 'sagas'] as const;

export async function list(invocation: Invocation): Promise<void> {
  const { args, terminal } = invocation;
  const map = await inspectApp(invocation);
  const { eventsHandlers } = map;
  const found = {
    handlers: sorted(map.requests, ({ name }) => name),
    events: sorted(map.events, ({ name }) => name),
    actions: sorted(map.routes, ({ path, method }) => `${path} ${method}`),
    sagas: sorted(map.sagas, ({ name }) => name),
  };
  const asked = SECTIONS.filter((section) => args.has(section));
  const sections =
    asked.length > 0
      ? asked
      : SECTIONS.filter((section) => section !== 'sagas' || found.sagas.length > 0);
  if (args.has('json')) {
    const chosen = Object.fromEntries(sections.map((section) => [section, found[section]]));
    const more = sections.includes('events') && eventsHandlers.length > 0 && { eventsHandlers };
    return terminal.json({ ...chosen, ...more, optionsKnown: map.optionsKnown });
  }

  const subscribers = found.events.flatMap((event) => event.subscribers);
  const busOnly = new Set(eventsHandlers.map(({ event }) => event));
  for (const { name } of found.events) busOnly.delete(name);
  const tables = {
    handlers: {
      title: `Handlers (${found.handlers.length})`,
      header: ['NAME', 'KIND', 'HANDLER', 'MODULE', 'SCOPE', 'PIPELINES'],
      rows: found.handlers.map(({ name, kind, handler, module, scope, pipelines }) => {
        return [name, kind, handler, module, scope, namesOf(pipelines)];
      }),
    },
    events: {
      title: `Events (${found.events.length + busOnly.size}, with ${count(subscribers.length + eventsHandlers.length, 'subscriber')})`,
      header: ['EVENT', 'SUBSCRIBER', 'MODULE', 'PRIORITY', 'DELIVERY', 'PIPELINES'],
      rows: subscribers
        .map(({ name, handler, module, priority, delivery, pipelines }) => {
          return [name, handler, module, String(priority), delivery, namesOf(pipelines)];
        })
        .concat(
          eventsHandlers.map(({ event, handler, module, bridged }) => {
            return [
              event,
              handler,
              module,
              '-',
              bridged ? 'EventBus' : 'EventBus (no bridge)',
              '-',
            ];
          }),
        ),
    },
    actions: {
      title: `Actions (${found.actions.length})`,
      header: ['METHOD', 'PATH', 'NAME', 'ACTION', 'MESSAGE', 'PIPELINES'],
      rows: found.actions.map(({ method, path, name, action, message, pipelines }) => {
        return [method, path, name ?? '-', action, message ?? '-', namesOf(pipelines)];
      }),
    },
    sagas: {
      title: `Sagas (${found.sagas.length})`,
      header: ['SAGA', 'ON', 'NAME', 'METHOD', 'MODULE'],
      rows: found.sagas.flatMap(({ name, handler, module, steps }) =>
        steps.map((step) => [name, step.on, step.name, `${handler}.${step.method}`, module]),
      ),
    },
  };
  for (const [index, section] of sections.entries()) {
    const { title, header, rows } = tables[section];
    if (index > 0) terminal.line();
    terminal.heading(title);
    if (rows.length > 0) terminal.table(header, rows);
    else terminal.line('  none');
  }
}

function namesOf(pipelines: readonly PipelineDescription[]): string {
  return pipelines.map(({ name }) => name).join(', ') || '-';
}

function sorted<T>(entries: Typed<T>[], keyOf: (description: T) => string): T[] {
  const { compare } = new Intl.Collator('en');
  return entries.map(({ description }) => description).sort((a, b) => compare(keyOf(a), keyOf(b)));
}
