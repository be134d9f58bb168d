/** One generated file: `<template>.ts.template` becomes `<name>.<suffix>.ts`. */
export interface Part {
  template: string;
  suffix: string;
  /** Whether `<template>.spec.ts.template` goes with it. */
  hasSpec?: boolean;
  /** The module list that takes the file's class, and the ending of that class's name. */
  register?: { list: 'providers' | 'controllers'; ending: string };
}

const provider = (template: string, suffix: string, ending: string): Part => ({
  template,
  suffix,
  hasSpec: true,
  register: { list: 'providers', ending },
});

const route = (template: string): Part => ({
  template,
  suffix: 'action',
  register: { list: 'controllers', ending: 'Action' },
});

const PARTS = {
  command: [
    { template: 'command', suffix: 'command' },
    provider('command-handler', 'handler', 'Handler'),
  ],
  query: [{ template: 'query', suffix: 'query' }, provider('query-handler', 'handler', 'Handler')],
  notification: [
    { template: 'event', suffix: 'event' },
    provider('subscriber', 'subscriber', 'Subscriber'),
  ],
  'internal-handler': [provider('internal-handler', 'handler', 'Handler')],
  pipeline: [provider('pipeline', 'pipeline', 'Pipeline')],
  saga: [provider('saga', 'saga', 'Saga'), { template: 'saga-events', suffix: 'events' }],
  action: [{ ...route('action'), hasSpec: true }],
} satisfies Record<string, Part[]>;

export type Kind = keyof typeof PARTS;

export function partsOf(kind: Kind, withAction: boolean): Part[] {
  if (!withAction) return PARTS[kind];
  if (kind === 'command' || kind === 'query') return [...PARTS[kind], route(`${kind}-action`)];
  throw new Error(`--action adds a route to a command or a query. Leave it out for "${kind}".`);
}
