import { entryPointOf, isRoute } from '../container/nest-internals.js';
import type { Declarations } from '../declarations/declarations.js';
import { type Discovery, type Found, hasMethod } from '../discovery/discover.js';
import { declaresChain } from './bus-checks.js';
import { type Planning, requireExtensions } from './chain.js';

export function label({ type, module }: Found): string {
  return `${type.name} (${module.name})`;
}

export function isAction({ declarations }: Found): boolean {
  return declarations.marks?.some(({ marker }) => marker.on === 'controller') === true;
}

/** Reports classes whose decorators contradict each other, or would never take effect. */
export function checkDeclarations(planning: Planning, discovery: Discovery): void {
  const report = (found: Found, text: string): void =>
    void planning.problems.push(`${label(found)} ${text}`);
  const controllers = new Set(discovery.controllers.map(({ type }) => type));

  for (const found of discovery.handlers.values()) {
    const { roles, subscriptions, marks } = found.declarations;
    const role = roles?.[0];
    const method = role?.method ?? 'handle';
    const isDriven = !role && subscriptions?.every(({ driver }) => driver);
    if (!isDriven && !hasMethod(found.type, found.provider, method)) {
      report(found, `is a handler, but has no ${method}() method. ${fixForMethod(found, method)}`);
    }
    const entryPoint = uncheckedEntryPoint(found, method);
    if (entryPoint) {
      report(
        found,
        `is a handler whose ${method}() is also ${entryPoint}, so those calls would skip its ` +
          'pipelines and checks. Move that decorator to a method that dispatches the message.',
      );
    }
    if (roles && roles.length > 1 && roles.filter(({ mapped }) => !mapped).length > 1) {
      report(found, 'has two handler decorators. Keep one: it can take an array of classes.');
    }
    if (role?.method === 'handle' && subscriptions?.some(({ toCommand }) => !toCommand)) {
      report(
        found,
        'has two handler decorators, one of them @Notification. Use @SendOn, or two classes.',
      );
    }
    if (role?.kind !== 'command' && subscriptions?.some(({ toCommand }) => toCommand)) {
      report(
        found,
        'has @SendOn, but is not a command handler. Add @CommandHandler, or use @Notification.',
      );
    }
    const unused = role?.kind === 'internal' && handlerDecorators(found.declarations);
    if (unused) {
      report(
        found,
        `has ${unused}, but an internal handler runs in the main handler's chain. Move it there.`,
      );
    }
    if (marks) {
      requireExtensions(planning, found.type, marks);
      if (isAction(found) && !controllers.has(found.type)) report(found, NOT_A_CONTROLLER);
    }
  }

  for (const found of discovery.strays) {
    const unused = handlerDecorators(found.declarations);
    if (isAction(found)) {
      if (!controllers.has(found.type)) report(found, NOT_A_CONTROLLER);
    } else if (unused) report(found, `has ${unused}, ${NOT_A_HANDLER}`);
  }

  for (const found of discovery.controllers) {
    const { declarations, type } = found;
    if (discovery.handlers.has(type)) {
      if (!isAction(found) && isRoute((type.prototype as { handle?: unknown }).handle)) {
        report(
          found,
          'is a handler whose handle() is also a route, so requests would skip its pipelines. ' +
            'Make it an action, or send the message from a controller.',
        );
      }
      continue;
    }
    const unused = handlerDecorators(
      isAction(found) ? { ...declarations, pipelines: undefined } : declarations,
    );
    if (unused) report(found, `has ${unused}, ${NOT_A_HANDLER}`);
    else if (declarations.marks) requireExtensions(planning, type, declarations.marks);
  }
}

/** What Nest calls a handler's method as, where that would skip something that is declared. */
function uncheckedEntryPoint(found: Found, name: string): string | undefined {
  const { type, declarations } = found;
  const method = (type.prototype as Record<string, unknown> | undefined)?.[name];
  // An action's route is dispatched, and any other route on handle() has a report of its own.
  if (isRoute(method) && (isAction(found) || name === 'handle')) return undefined;
  const entryPoint = entryPointOf(method);
  if (entryPoint === undefined) return undefined;
  const { roles = [], subscriptions = [] } = declarations;
  const messages = [...roles.flatMap((role) => role.targets), ...subscriptions.map((s) => s.event)];
  const isDeclared = [type, ...messages].some(
    (one) => typeof one !== 'string' && declaresChain(one),
  );
  return isDeclared ? entryPoint : undefined;
}

/** Both packages have decorators of these names, and editors import either. */
function fixForMethod({ type, provider, declarations }: Found, method: string): string {
  const role = declarations.roles?.[0];
  const other = method === 'handle' ? 'execute' : 'handle';
  const isDecorated = role && role.kind !== 'internal' && !role.mapped;
  if (!isDecorated || !hasMethod(type, provider, other)) return 'Add one that takes the message.';
  const decorator = role.kind === 'query' ? '@QueryHandler' : '@CommandHandler';
  const packages = ["'nestjs-mediator'", "'@nestjs/cqrs'"];
  const [used, wanted] = method === 'handle' ? packages : packages.reverse();
  return (
    `Its ${decorator} is imported from ${used}, which calls ${method}(). ` +
    `Import it from ${wanted}, or rename ${other}() to ${method}().`
  );
}

const NOT_A_HANDLER = 'which works only on a handler or a message class. Move it to one of those.';
const NOT_A_CONTROLLER = 'is an action, but is listed in providers. Move it to controllers.';

/** The names of the decorators on a class that take effect only in a handler's chain. */
export function handlerDecorators(
  { pipelines, skips, marks = [] }: Declarations,
  except: readonly string[] = [],
): string {
  const names = marks
    .filter(({ marker }) => marker.on === 'handler' && !except.includes(marker.markerName))
    .map(({ marker }) => marker.markerName);
  if (pipelines) names.push('@Pipeline');
  if (skips) names.push('@SkipGlobalPipelines');
  return [...new Set(names)].join(' and ');
}
