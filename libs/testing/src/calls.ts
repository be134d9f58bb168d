import {
  type Class,
  InvalidMessageError,
  messageClassOf,
  messageNameOf,
  PayloadCodec,
} from 'nestjs-mediator';
import type { Call } from './matching.js';

export function callOf(message: object, method: string): Call & { type: Class } {
  const type = messageClassOf(message, method);
  return { message, type, channel: messageNameOf(type)?.name };
}

/** The command as a worker would get it, so that a test meets what could not be stored. */
export function asStored(command: object): Call {
  const call = callOf(command, 'enqueue');
  const identity = messageNameOf(call.type);
  if (!identity) {
    throw new InvalidMessageError(
      `${call.type.name} cannot be stored in a job without a stable name. Add @MessageName('…') to the class.`,
    );
  }
  const type = call.type as new () => object;
  const codec = new PayloadCodec({ classes: identity.classes });
  return { ...call, message: codec.decode(codec.encode(command, type), type) };
}
