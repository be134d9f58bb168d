import type { Type } from '@nestjs/common';
import { cqrsEventsOf } from '../container/cqrs-internals.js';
import type { FoundBus } from '../container/find-buses.js';
import { isSingleton } from '../container/nest-internals.js';
import { declarationsOf } from '../declarations/declarations.js';
import type { Discovery } from '../discovery/discover.js';
import type { AppDraft } from '../extending/extension.js';
import type { Class } from '../messages/message.js';
import { schemaOf } from '../rules/standard-schema.js';
import type { Chain, Planning } from './chain.js';

export const BRIDGE = 'CqrsBridgeModule';
const IMPORT_THE_BRIDGE = "Import CqrsBridgeModule from 'nestjs-mediator/cqrs'";
const NAMES_SHOWN = 5;

export function isBridged({ extensions }: Planning): boolean {
  return extensions.has(BRIDGE);
}

/** Whether a handler or message class says anything that only its chain would carry out. */
export function declaresChain(type: Class): boolean {
  const { marks, pipelines } = declarationsOf(type);
  return Boolean(marks ?? pipelines ?? schemaOf(type as Type));
}

/** Reports what `@nestjs/cqrs`'s buses would skip, and what would never reach them. */
export function checkBuses(
  app: AppDraft,
  planning: Planning,
  { eventsHandlers, handlers, sagas }: Discovery,
  buses: readonly FoundBus[],
  chains: readonly Chain[],
): void {
  const bridged = isBridged(planning);
  const onBuses = chains.filter(({ role }) => role?.method === 'execute');
  const isDeclared = ({ handler, message }: Chain): boolean =>
    declaresChain(handler) || declaresChain(message!);

  const has = (kind: FoundBus['kind']): boolean => buses.some((bus) => bus.kind === kind);

  for (const { kind, name, provider } of buses) {
    const matters = bridged || (kind !== 'event' && onBuses.some(isDeclared));
    if (isSingleton(provider) || !matters) continue;
    // One that injects a bus of its kind most likely passes its messages on.
    const passesOn = buses.some(
      (other) => other.kind === kind && provider.getCtorMetadata()?.includes(other.provider),
    );
    app[passesOn ? 'warn' : 'problem'](
      `${name} is a request-scoped or transient bus, so its handlers would skip their pipelines. ` +
        'Make it a singleton, and pass the request in an AsyncContext.',
    );
  }
  for (const { type } of has('event') ? handlers.values() : []) {
    if (!cqrsEventsOf(type) || !hasSkippableRule(type)) continue;
    app.warn(
      `${type.name} is also an @EventsHandler, and EventBus calls it without its decorators. ` +
        'Remove @EventsHandler, or move it to a class of its own.',
    );
  }
  for (const { type, events } of eventsHandlers.values()) {
    for (const event of events) {
      const skipped = hasSkippableRule(event) ? 'decorators' : schemaOf(event as Type) && 'schema';
      if (!skipped) continue;
      app.warn(
        `${type.name} is an @EventsHandler, so it skips the ${skipped} of ${event.name}. ` +
          'Make it a @Notification subscriber.',
      );
    }
  }
  if (bridged) return;

  const deaf = [...eventsHandlers.keys(), ...sagas];
  if (deaf.length > 0) {
    app.warn(
      `Mediator.publish does not reach the @EventsHandler and @Saga classes ${list(deaf)}. ` +
        `${IMPORT_THE_BRIDGE} beside CqrsModule, or use @Notification.`,
    );
  }
  const subscribers = chains.filter(({ subscription }) => subscription);
  if (has('event') && subscribers.length > 0) {
    app.warn(
      `EventBus.publish does not reach the subscribers ${list(subscribers.map(({ handler }) => handler))}. ` +
        `${IMPORT_THE_BRIDGE}, or remove CqrsModule.`,
    );
  }
  const bare = onBuses.filter(
    (chain) => has(chain.kind as 'command') && chain.steps.length > 0 && !isDeclared(chain),
  );
  if (bare.length > 0) {
    const skipped = bare.flatMap(({ steps }) => steps.map(({ use }) => use));
    app.warn(
      `CommandBus and QueryBus run ${list(bare.map(({ handler }) => handler))} without ${list(skipped)}. ` +
        `${IMPORT_THE_BRIDGE}, or remove CqrsModule.`,
    );
  }
}

function hasSkippableRule(type: Class): boolean {
  const { marks = [], pipelines } = declarationsOf(type);
  return pipelines !== undefined || marks.some(({ marker }) => marker.on === 'handler');
}

function list(types: readonly Class[]): string {
  const names = [...new Set(types.map(({ name }) => name))];
  const more = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
