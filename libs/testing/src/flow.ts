import type { INestApplicationContext } from '@nestjs/common';
import { Activity, JobDriver, type JobFailure, MediatorContext } from 'nestjs-mediator';
import type { CallLog } from './call-log.js';
import { Dispatches } from './dispatches.js';
import { show } from './matching.js';
import type { Stubs } from './stubs.js';

/** The options of `spy.settle`. */
export interface SettleOptions {
  /** How long to wait, in ms. The default of 4,000 ends before a test runner's does. */
  timeout?: number;
  /** Resolves even if a job or background work has failed for good. */
  allowFailures?: boolean;
}

/** The options of `spy.advance`. The timeout is for each wait, not for all together. */
export interface AdvanceOptions extends SettleOptions {
  /** `false` leaves out the ticks of schedules, of which a long time may have thousands. */
  schedules?: boolean;
}

// Taken at import, before a test fakes them.
const { setTimeout, clearTimeout, setImmediate } = globalThis;
const now = performance.now.bind(performance);

const DEFAULT_TIMEOUT = 4_000;
const MAX_TIMEOUT = 2 ** 31 - 1;
const MAX_ADVANCE = 100 * 365 * 86_400_000;
const MAX_PAUSE = 20;
const OPTIONS = ['timeout', 'allowFailures', 'schedules'];

class SettleTimeoutError extends Error {
  override readonly name = 'SettleTimeoutError';
  readonly code = 'SETTLE_TIMEOUT';
}

/** Waits for all that an app has under way, and moves its jobs' time. */
export class Flow {
  /** @internal Its type is built on ports that the core does not publish. */
  readonly dispatches: Dispatches;
  private readonly activity: Activity;
  private readonly jobs: JobDriver | undefined;
  private failuresSince = now();
  private ended = false;
  private advancing: Promise<unknown> = Promise.resolve();

  constructor(app: Pick<INestApplicationContext, 'get'>, handled: CallLog, stubs: Stubs) {
    // An app may bring a `Mediator` of its own, and no `MediatorModule`.
    this.activity = find(app, Activity) ?? new Activity();
    this.jobs = find(app, JobDriver);
    this.dispatches = new Dispatches(find(app, MediatorContext), handled, stubs);
    this.activity.watch(this.dispatches);
  }

  end(): void {
    this.ended = true;
    this.activity.watch(undefined);
    this.dispatches.end();
  }

  forgetFailures(): void {
    this.dispatches.failures.length = 0;
    this.failuresSince = now();
  }

  async settle(options: SettleOptions = {}): Promise<void> {
    requireOptions('settle()', options);
    const { timeout = DEFAULT_TIMEOUT, allowFailures } = options;
    requireMs('timeout', timeout, MAX_TIMEOUT);
    const wait: Wait = { left: [], expired: false };
    let timer: NodeJS.Timeout | undefined;
    const expiry = new Promise<void>((resolve) => (timer = setTimeout(resolve, timeout)));
    const failures = await Promise.race([this.whenIdle(wait), expiry]).finally(() => {
      wait.expired = true;
      clearTimeout(timer);
    });
    if (!failures) throw this.timedOut(timeout, wait);
    if (failures.length > 0 && !allowFailures) throw failures[0];
  }

  /** Calls take turns, so that their times add up. */
  advance(ms: number, options: AdvanceOptions = {}): Promise<void> {
    requireMs('advance()', ms, MAX_ADVANCE);
    requireOptions('advance()', options);
    const { schedules = true } = options;
    const advanced = this.advancing.then(async () => {
      await this.settle(options);
      for (let left = Math.ceil(ms); left > 0 && this.jobs && !this.ended;) {
        left -= await this.jobs.skip(left, { schedules });
        await this.settle(options);
      }
    });
    this.advancing = advanced.catch(() => undefined);
    return advanced;
  }

  /** Resolves to the errors of what has failed for good. */
  private async whenIdle(wait: Wait): Promise<unknown[] | undefined> {
    const { dispatches, jobs } = this;
    for (let looks = 1; !wait.expired; looks++) {
      await new Promise((resolve) => setImmediate(resolve));
      const { changes } = dispatches;
      const wasIdle = this.inProcess().length === 0;
      wait.left = (await jobs?.pending()) ?? [];
      // Work that ran during the look may have stored a job which the look did not see.
      const isIdle = wasIdle && changes === dispatches.changes && this.inProcess().length === 0;
      if (isIdle && wait.left.length === 0 && !wait.expired) return this.takeFailures();
      await new Promise((resolve) => setTimeout(resolve, Math.min(looks, MAX_PAUSE)));
    }
    return undefined;
  }

  private inProcess(): string[] {
    const background = this.activity.background().map((name) => `${name}, in the background`);
    return [...this.dispatches.names, ...background];
  }

  private async takeFailures(): Promise<unknown[]> {
    const ofJobs = (await this.jobs?.takeFailures()) ?? [];
    const watchedFor = now() - this.failuresSince;
    return [
      ...ofJobs.filter(({ age }) => age <= watchedFor).map((failure) => this.errorOf(failure)),
      ...this.dispatches.failures.splice(0),
    ];
  }

  /** The very error, if this process threw it. A timeout or a lost worker has only its description. */
  private errorOf({ id, error }: JobFailure): unknown {
    const thrown = this.dispatches.errorsOfJobs.get(id);
    const { message = thrown } = Object(thrown) as { message?: unknown };
    if (typeof message === 'string' && message.startsWith(error.message)) return thrown;
    const known = Object.entries(error).filter(([, value]) => value !== undefined);
    return Object.assign(new Error(error.message), Object.fromEntries(known));
  }

  private timedOut(timeout: number, { left }: Wait): Error {
    const counts = new Map<string, number>();
    for (const name of [...this.inProcess(), ...left])
      counts.set(name, (counts.get(name) ?? 0) + 1);
    const lines = [...counts].map(
      ([name, count]) => `  ${name}${count > 1 ? ` (${count} times)` : ''}`,
    );
    return new SettleTimeoutError(
      [
        `The app has not settled after ${timeout} ms. Still under way:`,
        ...(lines.length > 0 ? lines : ['  a look at the job queue, or work that keeps starting']),
        'Let that work end, or raise the timeout.',
      ].join('\n'),
    );
  }
}

interface Wait {
  /** The jobs that the last look found. */
  left: string[];
  expired: boolean;
}

function find<T>(
  app: Pick<INestApplicationContext, 'get'>,
  type: abstract new (...args: never[]) => T,
): T | undefined {
  try {
    const found: unknown = app.get(type, { strict: false });
    return found instanceof type ? found : undefined;
  } catch {
    return undefined;
  }
}

function requireMs(what: string, value: unknown, max: number): void {
  if (typeof value === 'number' && value >= 0 && value <= max) return;
  throw new TypeError(`${what} needs a number of ms from 0 to ${max}, but got ${show(value)}.`);
}

/** `settle` takes `schedules` too, so that a test can give both methods one object. */
function requireOptions(method: string, options: unknown): void {
  const isObject = typeof options === 'object' && options !== null;
  if (isObject && Object.keys(options).every((key) => OPTIONS.includes(key))) return;
  throw new TypeError(
    `${method} takes the options { ${OPTIONS.join(', ')} }, but got ${show(options)}.`,
  );
}
