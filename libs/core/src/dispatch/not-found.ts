import { Query } from '@nestjs/cqrs';
import { HandlerNotFoundError } from '../messages/errors.js';
import type { Class } from '../messages/message.js';
import type { Blueprint } from '../planning/blueprint.js';

const LONGEST_NAME = 200;

export function noHandlerFor(type: Class, blueprint: Blueprint): HandlerNotFoundError {
  const handled = [...blueprint.requests.keys()].filter((target) => typeof target !== 'string');
  const parent = handled.find((target) => type.prototype instanceof target);
  const kind = type.prototype instanceof Query ? 'query' : 'command';
  const slug = type.name.replace(/(?<=[a-z\d])(?=[A-Z])/g, '-').toLowerCase();
  let fix =
    `Decorate a class with @CommandHandler(${type.name}) or @QueryHandler(${type.name}), and list it in a module's providers. ` +
    `To generate a ${kind} with its handler, run \`nest g -c nestjs-mediator ${kind} ${slug}\`.`;
  if (blueprint.events.has(type)) {
    fix = 'It has subscribers: publish() it instead.';
  } else if (parent) {
    fix = `Its parent ${parent.name} has one, but requests match on the exact class. Add ${type.name} to that handler's decorator.`;
  } else if (handled.some(({ name }) => name === type.name)) {
    fix =
      'Another class of the same name has one. Check the import, and that the file is loaded once.';
  }
  const names = handled.map(({ name }) => name);
  return new HandlerNotFoundError(
    `${type.name} has no handler. ${fix}`,
    nearest(type.name, names),
    type,
  );
}

export function noChannel(name: string, blueprint: Blueprint): HandlerNotFoundError {
  const fix = blueprint.internals.has(name)
    ? 'It belongs to an internal handler, which only an outputChannel reaches.'
    : 'Give a handled message that @MessageName, or declare a handler for the name.';
  return new HandlerNotFoundError(
    `The channel ${JSON.stringify(name.slice(0, LONGEST_NAME))} has no handler. ${fix}`,
    nearest(name, [...blueprint.channels.keys()]),
  );
}

function nearest(wanted: string, names: string[]): string[] {
  if (wanted.length > LONGEST_NAME) return [];
  const limit = Math.max(2, Math.floor(wanted.length / 4));
  return [...new Set(names)]
    .filter((name) => name !== wanted && Math.abs(name.length - wanted.length) <= limit)
    .map((name) => ({ name, distance: editDistance(wanted.toLowerCase(), name.toLowerCase()) }))
    .filter(({ distance }) => distance <= limit)
    .sort((a, b) => a.distance - b.distance)
    .slice(0, 3)
    .map(({ name }) => name);
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length]!;
}
