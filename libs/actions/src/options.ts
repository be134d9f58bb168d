import type { NestMiddleware } from '@nestjs/common';
import { type Class, shown } from 'nestjs-mediator';
import type { IncomingMessage, ServerResponse } from 'node:http';

/** Middleware as Nest takes it: a class with `use`, or a function of request, response and `next`. */
export type ActionMiddleware =
  | Class<NestMiddleware>
  // As a method's type, it also takes a function written for Express's own request and response.
  | {
      use(
        request: IncomingMessage,
        response: ServerResponse,
        next: (error?: unknown) => void,
      ): unknown;
    }['use'];

/** The options of `ActionsModule.forRoot`. */
export interface ActionsOptions {
  /** Named lists of middleware. `@Api()` runs `api`, `@Web()` runs `web`, `@Middleware(name)` any. */
  groups?: Readonly<Record<string, readonly ActionMiddleware[]>>;
  /** Whether a higher `@Priority` is matched first (`'desc'`, the default) or last (`'asc'`). */
  priorityDirection?: 'desc' | 'asc';
  /** What a body field that the message does not declare leads to. Default: `'reject'`, a 400. */
  unknownFields?: 'reject' | 'ignore';
}

export const ACTIONS_OPTIONS = 'nestjs-mediator:actions-options';

export function optionProblems(options: ActionsOptions): string[] {
  const { groups = {}, priorityDirection = 'desc', unknownFields = 'reject', ...others } = options;
  const problems = Object.keys(others).map(
    (key) =>
      `ActionsModule has no option ${key}. It takes groups, priorityDirection, unknownFields.`,
  );
  if (!['desc', 'asc'].includes(priorityDirection)) {
    problems.push(`priorityDirection is ${shown(priorityDirection)}. Use desc or asc.`);
  }
  if (!['reject', 'ignore'].includes(unknownFields)) {
    problems.push(`unknownFields is ${shown(unknownFields)}. Use reject or ignore.`);
  }
  for (const [name, list] of Object.entries(groups)) {
    if (Array.isArray(list) && list.every((entry) => typeof entry === 'function')) continue;
    problems.push(
      `The middleware group '${name}' is not a list of classes and functions, but ${shown(list)}. ` +
        'If an entry is undefined, a circular import is the likely cause.',
    );
  }
  return problems;
}
