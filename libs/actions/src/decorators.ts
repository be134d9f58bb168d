import { type Class, refusing } from 'nestjs-mediator';
import {
  applyPrefix,
  ENDPOINT,
  GROUP,
  MIDDLEWARE,
  NAME,
  PREFIX,
  PRIORITY,
} from './declarations.js';
import { attachHost } from './mounting/action-host.js';
import type { ActionMiddleware } from './options.js';

function action(mark: ClassDecorator): ClassDecorator {
  return (target, ...member: unknown[]) => {
    // The marker refuses a member, with a message that names the decorator.
    (mark as (...args: unknown[]) => void)(target, ...member);
    applyPrefix(target as unknown as Class);
    attachHost(target);
  };
}

export function markEndpoint(message: Class): ClassDecorator {
  return action(ENDPOINT(message));
}

/** Makes a class an action under the prefix `api`, with the `api` middleware group. */
export function Api(): ClassDecorator {
  return action(GROUP('api'));
}

/** Makes a class an action with the `web` middleware group. */
export function Web(): ClassDecorator {
  return action(GROUP('web'));
}

/** Puts a path before an action's route. Repeated prefixes are joined, top to bottom. */
export function Prefix(path: string): ClassDecorator {
  if (typeof path !== 'string') return refusing('@Prefix', 'a path', path);
  return action(PREFIX(path));
}

/** Names an action's route, for `UrlGenerator`. Repeated names are joined with a dot. */
export function Name(name: string): ClassDecorator {
  if (typeof name !== 'string' || name === '') return refusing('@Name', 'a name', name);
  return (target, ...member: []) => action(NAME({ owner: target, name }))(target, ...member);
}

/** Runs middleware, or a named group of it, for this action's route alone and before any guard. */
export function Middleware(...middleware: (ActionMiddleware | string)[]): ClassDecorator {
  for (const entry of middleware) {
    if (typeof entry !== 'function' && typeof entry !== 'string') {
      return refusing('@Middleware', 'a class, a function or the name of a group', entry);
    }
  }
  return action(MIDDLEWARE(middleware));
}

/** Says which action answers a URL that two routes match, when neither is the more specific. */
export function Priority(priority: number, options: { group?: string } = {}): ClassDecorator {
  if (!Number.isFinite(priority)) return refusing('@Priority', 'a number', priority);
  return action(PRIORITY({ rank: priority, group: options.group ?? '' }));
}
