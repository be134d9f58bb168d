import type { Attributes } from '@opentelemetry/api';
import type { HandlerInfo } from 'nestjs-mediator';

/** The instrumentation scope, and the `messaging.system`. */
export const SCOPE = 'nestjs-mediator';

/** What all the spans and measurements of one chain share. */
export interface Operation {
  spanName: string;
  isStream: boolean;
  /** All from the plan, so that the number of metric series is bounded by the app's code. */
  attributes: Attributes;
}

export function operationOf({ kind, name, handler, stream, subscription }: HandlerInfo): Operation {
  return {
    spanName: `process ${name}`,
    isStream: stream,
    attributes: {
      ...messagingAttributes('process', name, subscription && (subscription.name ?? handler.name)),
      'mediator.kind': kind,
      'mediator.handler': handler.name,
    },
  };
}

export function messagingAttributes(
  operation: 'process' | 'send',
  name: string | undefined,
  subscriber: string | undefined,
): Attributes {
  return {
    'messaging.system': SCOPE,
    'messaging.operation.name': operation,
    'messaging.operation.type': operation,
    ...(name !== undefined && { 'messaging.destination.name': name }),
    ...(subscriber !== undefined && { 'messaging.destination.subscription.name': subscriber }),
  };
}

/** The error's stable `code` if it has one, else its class. Never its text. */
export function errorTypeOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return '_OTHER';
  const { code, name } = error as { code?: unknown; name?: unknown };
  if (typeof code === 'string' && /^[\w.-]{1,64}$/.test(code)) return code;
  // An abort is a DOMException, which only its name tells from the others.
  if (error instanceof DOMException) return String(name);
  const type = (error.constructor as { name?: string } | undefined)?.name;
  return type && type !== 'Object' ? type : '_OTHER';
}
