import { InvalidMessageError } from './errors.js';
import type { Class } from './message.js';

/** The exact class of a message. Throws `InvalidMessageError` for anything but a class instance. */
export function messageClassOf(message: unknown, method: string): Class {
  const refuse = (got: string, fix: string): InvalidMessageError =>
    new InvalidMessageError(
      `${method}() needs an instance of a message class, but got ${got}. ${fix}`,
    );

  if (typeof message === 'function') {
    throw refuse(`the class ${message.name} itself`, `Pass new ${message.name}(…).`);
  }
  if (typeof message === 'string') {
    throw refuse('a string', 'To send by name, use sendToChannel().');
  }
  if (typeof message !== 'object' || message === null) {
    const got = message === null || message === undefined ? String(message) : `a ${typeof message}`;
    throw refuse(got, 'Create the message with new.');
  }
  if (Array.isArray(message)) throw refuse('an array', 'Pass one message at a time.');

  const prototype = Object.getPrototypeOf(message) as { constructor: Class } | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) {
    throw refuse(
      'a plain object',
      'Create the message with new (spreading one loses its class), or use sendToChannel(). ' +
        'In a route, @Body() gives a plain object: use @FromRequest() in its place.',
    );
  }
  if (message instanceof Promise) throw refuse('a promise', 'Await it first.');
  return prototype.constructor;
}
