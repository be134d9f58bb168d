// A saga's own messages. None is published: each goes straight to one saga.
import { type Class, MessageName, OwnedJobEnded } from 'nestjs-mediator';
import type { SagaFailure } from '../saga-context.js';

@MessageName('mediator.saga-timer')
export class SagaTimer {
  constructor(readonly timer: string) {}
}

@MessageName('mediator.saga-command-failed')
export class SagaCommandFailed {
  constructor(
    readonly jobId: string,
    readonly error: SagaFailure['error'],
  ) {}
}

/** An operator's abort. It is never stored: it runs at once, for the transaction of its chain. */
@MessageName('mediator.saga-abort')
export class SagaAbort {
  constructor(
    readonly key: string,
    readonly reason: string,
  ) {}
}

/** These call a method of the saga, so its pipelines apply. */
export const OWN_STEPS = [SagaTimer, SagaCommandFailed];
export const BOOKKEEPING = [OwnedJobEnded, SagaAbort];

/** Whether it is one of the messages that sagas send themselves. */
export function isSagaMessage(type: Class | undefined): boolean {
  return [...OWN_STEPS, ...BOOKKEEPING].some((own) => own === type);
}
