import { shown } from 'nestjs-mediator';
import { DEFAULT_SCHEMA, SCHEMA_NAME, SCHEMA_RULE } from './storage/tables.js';

/** The options of `SagasModule.forRoot`. Durations are in ms. */
export interface SagasOptions {
  /** The PostgreSQL schema of the tables. Default: `mediator_sagas`. */
  readonly schema?: string;
  /** Creates and upgrades the tables at start-up. Default: `true`. */
  readonly migrate?: boolean;
  /** How long an ended instance is kept, and its key stays taken. Default: 30 days. */
  readonly retention?: number;
  /** How long an event that comes before the start waits for it. Default: 7 days. */
  readonly keepEarlyEventsFor?: number;
  /** How many such events one instance keeps. The job of a further one fails. Default: 100. */
  readonly maxEarlyEvents?: number;
  /** The largest state, in bytes of JSON. Default: 262,144. */
  readonly maxStateBytes?: number;
}

export type Settings = Required<SagasOptions>;
export const SETTINGS = Symbol('SagasOptions');

const DAY = 86_400_000;
export const TEN_YEARS = 3_650 * DAY;

const DEFAULTS: Settings = {
  schema: DEFAULT_SCHEMA,
  migrate: true,
  retention: 30 * DAY,
  keepEarlyEventsFor: 7 * DAY,
  maxEarlyEvents: 100,
  maxStateBytes: 262_144,
};

const upTo = (max: number) => (value: unknown) =>
  (Number.isInteger(value) && Number(value) >= 1 && Number(value) <= max) ||
  `a whole number from 1 to ${max}`;

const RULES: Record<string, (value: unknown) => true | string> = {
  schema: (value) => (typeof value === 'string' && SCHEMA_NAME.test(value)) || SCHEMA_RULE,
  migrate: (value) => typeof value === 'boolean' || 'true or false',
  retention: upTo(TEN_YEARS),
  keepEarlyEventsFor: upTo(TEN_YEARS),
  maxEarlyEvents: upTo(10_000),
  maxStateBytes: upTo(16 * 2 ** 20),
};

export function problemsIn(options: SagasOptions): string[] {
  return Object.entries(options).flatMap(([name, value]: [string, unknown]) => {
    if (!Object.hasOwn(RULES, name)) {
      return `SagasModule has no option ${name}. It takes ${Object.keys(RULES).join(', ')}.`;
    }
    const wanted = value === undefined || RULES[name]!(value);
    return wanted === true ? [] : `SagasModule's ${name} is ${shown(value)}. Give ${wanted}.`;
  });
}

export function withDefaults(options: SagasOptions): Settings {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...DEFAULTS, ...Object.fromEntries(given) };
}
