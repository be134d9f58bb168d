import { VERSION_NEUTRAL } from '@nestjs/common';
import { NO_PRIORITY } from '../declarations.js';
import type { Version } from '../nest-internals.js';
import { compareFromLeft, covers, type Form, formsOf, overlap } from './route-forms.js';
import { label, middlewareOf, type Route } from './route-table.js';
import type { ActionsOptions } from '../options.js';

/** One path of one route: what the HTTP adapter is given. */
export interface Mount {
  readonly route: Route;
  readonly path: string;
}

export interface OrderSettings {
  readonly options: ActionsOptions;
  /** Fastify picks the most specific route by itself, and cannot be told otherwise. */
  readonly isFastify: boolean;
  /** Whether routes on one path are told apart by their version. */
  readonly filtersVersions: boolean;
}

interface Entry extends Mount {
  readonly mount: Mount;
  readonly forms: readonly Form[];
  /** Undefined when any version is served. */
  readonly versions: readonly unknown[] | undefined;
  /** The entries that have to be registered before this one. */
  readonly after: Entry[];
}

/**
 * Orders the routes so that none that involves an action is shadowed, and moves nothing else.
 * Two ordinary controllers keep the order that Nest gives them.
 */
export function orderRoutes(
  mounts: readonly Mount[],
  settings: OrderSettings,
  problems: string[],
): Mount[] {
  const entries = mounts.map((mount): Entry => {
    const { route, path } = mount;
    const versions = settings.filtersVersions ? versionsOf(route.version) : undefined;
    return { mount, route, path, forms: formsOf(path), versions, after: [] };
  });
  for (const [at, later] of entries.entries()) {
    for (let before = 0; before < at; before++) {
      const earlier = entries[before]!;
      if (earlier.route === later.route || !canCollide(earlier, later)) continue;
      const isOrdinary = !earlier.route.action && !later.route.action;
      const first = isOrdinary ? earlier : winner(earlier, later, settings, problems);
      if (first) (first === earlier ? later : earlier).after.push(first);
    }
  }

  const order = new Set<Entry>();
  const place = (entry: Entry, waiting: readonly Entry[]): void => {
    if (order.has(entry)) return;
    if (waiting.includes(entry)) {
      const circle = waiting.slice(waiting.indexOf(entry)).map(describe).join(', ');
      problems.push(
        `These routes overlap, and each would have to come before another: ${circle}. ` +
          'Change a path or a @Priority.',
      );
      return;
    }
    for (const first of entry.after) place(first, [...waiting, entry]);
    order.add(entry);
  };
  for (const entry of entries) place(entry, []);
  return [...order].map(({ mount }) => mount);
}

function winner(
  a: Entry,
  b: Entry,
  settings: OrderSettings,
  problems: string[],
): Entry | undefined {
  for (const [hosted, other] of [[a, b] as const, [b, a] as const]) {
    const { route } = hosted;
    if (settings.isFastify || route.constraint === other.route.constraint) continue;
    if (route.constraint !== undefined && middlewareOf(route, settings.options).length > 0) {
      problems.push(
        `${describe(hosted)} is bound to a host, and its middleware would also run for ` +
          `${describe(other)}. Use a guard in place of the middleware, or change a path.`,
      );
    }
  }
  if (a.route.constraint !== undefined && b.route.constraint !== undefined) {
    if (a.route.constraint !== b.route.constraint) return a;
  }

  const [aCoversB, bCoversA] = [includes(a, b), includes(b, a)];
  if (aCoversB && bCoversA) {
    problems.push(
      `${describe(a)} and ${describe(b)} match the same requests, so one would never answer. ` +
        'Remove one, or give it another path, method or version.',
    );
    return undefined;
  }
  if (aCoversB !== bCoversA) return aCoversB ? b : a;

  const [ours, theirs] = overlappingForms(a, b)!;
  const fromLeft = compareFromLeft(ours, theirs);
  const byPriority = comparePriority(a.route, b.route, settings.options);
  const byName = compareText(a.route.controller.name, b.route.controller.name);
  const [first, second] = (byPriority || fromLeft || byName) <= 0 ? [a, b] : [b, a];
  if (settings.isFastify && byPriority * fromLeft < 0) {
    problems.push(
      `@Priority puts ${describe(first)} before ${describe(second)}, but Fastify always prefers ` +
        'the route with the earlier fixed segment. Change a path, or swap the priorities.',
    );
  }
  return first;
}

function comparePriority(a: Route, b: Route, { priorityDirection }: ActionsOptions): number {
  const [x, y] = [a.action?.priority ?? NO_PRIORITY, b.action?.priority ?? NO_PRIORITY];
  const direction = priorityDirection === 'asc' ? 1 : -1;
  return compareText(x.group, y.group) || (x.rank - y.rank) * direction;
}

function compareText(a: string, b: string): number {
  return a.localeCompare(b, 'en');
}

function canCollide(a: Entry, b: Entry): boolean {
  return (
    (answers(a.route.method, b.route.method) || answers(b.route.method, a.route.method)) &&
    (!a.versions || !b.versions || a.versions.some((version) => b.versions?.includes(version))) &&
    overlappingForms(a, b) !== undefined
  );
}

function overlappingForms(a: Entry, b: Entry): [Form, Form] | undefined {
  for (const ours of a.forms) {
    for (const theirs of b.forms) if (overlap(ours, theirs)) return [ours, theirs];
  }
  return undefined;
}

/** Whether `a` would answer every request that `b` does. */
function includes(a: Entry, b: Entry): boolean {
  return (
    answers(a.route.method, b.route.method) &&
    (a.route.constraint === undefined || a.route.constraint === b.route.constraint) &&
    (!a.versions || (b.versions?.every((version) => a.versions?.includes(version)) ?? false)) &&
    b.forms.every((theirs) => a.forms.some((ours) => covers(ours, theirs)))
  );
}

function answers(declared: string, method: string): boolean {
  return declared === method || declared === 'ALL' || (declared === 'GET' && method === 'HEAD');
}

function versionsOf(version: Version | undefined): unknown[] | undefined {
  return version === undefined || version === VERSION_NEUTRAL ? undefined : [version].flat();
}

function describe({ route, path }: Mount): string {
  return `${route.method} ${path} of ${label(route)}`;
}
