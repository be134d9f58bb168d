import { type Class, type HandlerInfo, messageNameOf } from 'nestjs-mediator';
import { sagaOfChain } from './decorators.js';
import type { StepMethod } from './definition.js';

/** A saga and its methods, for the command line. */
interface SagaDescription {
  name: string;
  type: Class;
  version: number;
  steps: {
    on: 'start' | 'event' | 'timer' | 'failure';
    /** The name of the event, timer or command. */
    name: string;
    message: Class | undefined;
    method: string;
  }[];
}

const WORDS = { StartOn: 'start', On: 'event', OnTimer: 'timer', OnFailure: 'failure' } as const;

export function describeSagas(handlers: readonly HandlerInfo[]): SagaDescription[] {
  const sagas = new Map(
    handlers.flatMap((chain) => {
      const saga = sagaOfChain(chain);
      return saga ? [[saga, chain.handler] as const] : [];
    }),
  );
  return [...sagas].map(([{ name, identity, methods }, type]) => ({
    name,
    type,
    version: identity.version,
    steps: methods.map(describeStep),
  }));
}

function describeStep({ kind, trigger, method }: StepMethod): SagaDescription['steps'][number] {
  const named =
    typeof trigger === 'string'
      ? { name: trigger, message: undefined }
      : { name: messageNameOf(trigger)?.name ?? trigger.name, message: trigger };
  return { on: WORDS[kind], ...named, method: String(method) };
}
