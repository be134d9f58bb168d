import { createMarker, type HandlerInfo, messageNameOf, refusing } from 'nestjs-mediator';

/** A tag, or a function of the message that gives one or several. */
export type JobTag<M = never> = string | ((message: M) => string | readonly string[]);

/** How a handler's jobs are stored and run. Durations are in ms. */
export interface JobOptions<M = never> {
  /** Default: `default`. */
  readonly queue?: string;
  /** Runs in all, the first included. Default: 5. */
  readonly attempts?: number;
  /** The wait before the first retry. It doubles for each further one, up to an hour. Default: 1,000. */
  readonly backoff?: number;
  /** The limit on one attempt, after which its signal aborts. Default: 15 minutes. */
  readonly timeout?: number;
  /** The most of these jobs that run at once, across all workers. */
  readonly concurrency?: number;
  /** The most of these jobs that run at once for one tenant, across all workers. */
  readonly tenantConcurrency?: number;
  /** Stores what the handler returns, for `Jobs.get`. */
  readonly keepResult?: boolean;
  /** While a job with this key is waiting or running, another is a duplicate. */
  readonly uniqueKey?: string | ((message: M) => string | undefined);
  /** Holds the unique key for this long after the enqueue, whether or not the job has finished. */
  readonly uniqueFor?: number;
  /** Jobs with the same key run one at a time. `true` gives a tenant's jobs one key. */
  readonly withoutOverlapping?: boolean | string | ((message: M) => string);
  /** Stored with the job, for `FailedJobs.list` and the dashboard. */
  readonly tags?: JobTag<M> | readonly JobTag<M>[];
}

/** The options of `@Schedule`. */
export interface ScheduleOptions {
  /** An IANA name, such as `Europe/Lisbon`. Default: UTC. */
  readonly timeZone?: string;
}

export const EXTENSION_NAME = 'JobsModule';
export const JOB = createMarker<JobOptions>('@Job', { requires: EXTENSION_NAME });
export const SCHEDULE = createMarker<{ cron: string; options: ScheduleOptions }>('@Schedule', {
  requires: EXTENSION_NAME,
});

/** Sets how a command handler's or a durable subscriber's jobs are stored and run. */
export function Job<M = never>(options: JobOptions<M> = {}): ClassDecorator {
  return JOB(options);
}

/** Enqueues the handler's command at each tick of `cron`, once across all workers. Repeatable. */
export function Schedule(cron: string, options: ScheduleOptions = {}): ClassDecorator {
  if (cron === undefined) return refusing('@Schedule', 'a cron expression', cron);
  return SCHEDULE({ cron, options });
}

/** Whether a job can name this handler or subscriber. */
export function canRunAsJob({ kind, message, subscription }: HandlerInfo): boolean {
  const eligible = kind === 'command' || subscription?.delivery === 'durable';
  return eligible && message !== undefined && messageNameOf(message) !== undefined;
}

/** Later decorators win: a handler's over its message's, a class's over its parent's. */
export function jobOptionsOf(handler: HandlerInfo): JobOptions<object> {
  return Object.assign({}, ...handler.read(JOB)) as JobOptions<object>;
}
