import { Command, Query } from '@nestjs/cqrs';
import type { MessageIdentity, MessageNameOptions } from '../messages/message-identity.js';
import { type Class, StreamQuery } from '../messages/message.js';
import { refusing, refusingNonClass, shown } from '../messages/refusals.js';
import { declare, ownDeclarations } from './declarations.js';

const SHARED_BASES = new Set<unknown>([Command, Query, StreamQuery, Function.prototype]);

/** Gives a message class a stable name: its channel, and its identity in stored jobs. */
export function MessageName(name: string, options: MessageNameOptions = {}): ClassDecorator {
  if (typeof name !== 'string' || name.trim() === '') {
    return refusing('@MessageName', "a name such as 'orders.create'", name);
  }
  const { version = 1 } = options;
  if (!Number.isInteger(version) || version < 1) {
    throw new TypeError(`@MessageName('${name}') has version ${shown(version)}. Count from 1.`);
  }
  const refused = refusingNonClass('@MessageName', Object.values(options.classes ?? {}));
  if (refused) return refused;
  return (target) => {
    const declarations = declare(target);
    if (declarations.identity) {
      throw new TypeError(`${target.name} has two @MessageName decorators. Keep one.`);
    }
    declarations.identity = { ...options, name, version };
    // A worker must find a stored event by name even when only its base class has a subscriber.
    let base = Object.getPrototypeOf(target) as object;
    for (; !SHARED_BASES.has(base); base = Object.getPrototypeOf(base) as object) {
      (declare(base).namedSubclasses ??= []).push(target as unknown as Class);
    }
  };
}

/** Reads a class's own `@MessageName`. Subclasses do not inherit one. */
export function messageNameOf(type: Class): MessageIdentity | undefined {
  return ownDeclarations(type)?.identity;
}
