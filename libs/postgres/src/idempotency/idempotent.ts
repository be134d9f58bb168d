import { createMarker, type MediatorContext, type PayloadClassList } from 'nestjs-mediator';
import { MODULE } from '../transactions/decorators.js';

/** Gives a command's idempotency key, or `undefined` to run it with none. */
export type IdempotencyKey<Message> = (
  command: Message,
  context: MediatorContext,
) => string | undefined;

/** The options of `@Idempotent`. */
export interface IdempotentOptions {
  /** The classes that the result holds. Plain data needs none. */
  classes?: PayloadClassList;
}

export interface Idempotency extends IdempotentOptions {
  readonly key: IdempotencyKey<never>;
}

export const IDEMPOTENT = createMarker<Idempotency>('@Idempotent', { requires: MODULE });

/**
 * Stores a command's result in its transaction, and answers with it when the same tenant and
 * principal send the same key again. The default key is the `Idempotency-Key` header.
 */
export function Idempotent<Message>(
  key: IdempotencyKey<Message> = fromHeader,
  options: IdempotentOptions = {},
): ClassDecorator {
  return IDEMPOTENT({ ...options, key });
}

function fromHeader(_command: unknown, { request }: MediatorContext): string | undefined {
  return (request as { headers?: Record<string, string | undefined> } | undefined)?.headers?.[
    'idempotency-key'
  ];
}
