import { type Class, createMarker } from 'nestjs-mediator';
import { prefixController } from './nest-internals.js';
import type { ActionMiddleware } from './options.js';
import { parametersOf } from './parameter-internals.js';

const on = 'controller';
export const ENDPOINT = createMarker<Class>('Endpoint', { on, sends: true });
// Under 'any', since an ordinary controller that binds a message is no action.
export const BINDS = createMarker<Class>('@FromRequest', { on: 'any', sends: true });
export const GROUP = createMarker<'api' | 'web'>('@Api or @Web', { on });
export const PREFIX = createMarker<string>('@Prefix', { on });
export const NAME = createMarker<{ owner: object; name: string }>('@Name', { on });
export const MIDDLEWARE = createMarker<readonly (ActionMiddleware | string)[]>('@Middleware', {
  on,
});
export const PRIORITY = createMarker<{ rank: number; group: string }>('@Priority', { on });

/** What the decorators say of an action. */
export interface ActionDeclaration {
  readonly name: string | undefined;
  /** Middleware, and the names of groups, in running order. */
  readonly middleware: readonly (ActionMiddleware | string)[];
  readonly priority: { readonly rank: number; readonly group: string };
}

export const NO_PRIORITY = { rank: 0, group: '' };

/** Undefined for an ordinary controller. */
export function actionOf(type: Class): ActionDeclaration | undefined {
  const markers = [ENDPOINT, GROUP, PREFIX, NAME, MIDDLEWARE, PRIORITY];
  if (markers.every((marker) => marker.read(type).length === 0)) return undefined;
  const names = NAME.read(type).filter(({ owner }) => owner === type);
  return {
    name: names.map(({ name }) => name.replace(/\.$/, '')).join('.') || undefined,
    middleware: [...GROUP.read(type), ...MIDDLEWARE.read(type).flat()],
    priority: PRIORITY.read(type).at(-1) ?? NO_PRIORITY,
  };
}

export function prefixOf(type: Class): string {
  return [...(GROUP.read(type).includes('api') ? ['api'] : []), ...PREFIX.read(type)].join('/');
}

/** Safe to repeat, and needed again when a `@Controller()` above the other decorators ran last. */
export function applyPrefix(type: Class): void {
  prefixController(type, prefixOf(type));
}

/** The data of a `@FromRequest()` parameter. */
export interface MessageParameter {
  readonly fromRequest: Class<object>;
}

export interface BoundMessage {
  readonly index: number;
  readonly type: Class<object>;
}

export function boundMessagesOf(controller: Class, methodName: string): BoundMessage[] {
  return parametersOf(controller, methodName)
    .flatMap(({ index, data }) => {
      const type = (data as Partial<MessageParameter> | undefined)?.fromRequest;
      return type ? [{ index, type }] : [];
    })
    .sort((a, b) => a.index - b.index);
}
