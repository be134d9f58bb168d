import { JobDriver, type JobFailure } from 'nestjs-mediator';
import type { JobInsert, Schedule } from 'pg-boss';
import { failureIn } from '../operating/stored-job.js';
import { KEY_PREFIX } from '../schedules/declared.js';
import type { JobStore } from '../storage/job-store.js';
import type { JobWorker } from '../worker/job-worker.js';
import {
  bringForward,
  markTicksSent,
  selectFailures,
  selectNext,
  selectPending,
} from './time-internals.js';

/** Longer than a test, and short enough for a database that is used for more than tests. */
const HOLD_REAL_TICKS_MS = 10 * 60_000;
const NO_WORKER =
  ', which this process does not serve (see the option worker, and call app.init())';

/** Moves time by bringing waiting jobs nearer, so that no clock, heartbeat or timeout is touched. */
export class PgBossJobDriver extends JobDriver {
  private readonly taken = new Set<string>();
  /** The instant up to which the ticks of schedules have been sent or skipped. */
  private calendar = 0;

  constructor(
    private readonly store: JobStore,
    private readonly worker: JobWorker,
  ) {
    super();
  }

  async pending(): Promise<string[]> {
    const { store, worker } = this;
    await store.open();
    const wasBusy = worker.isBusy;
    const jobs = await selectPending(store.db, store.schema);
    if (jobs.length === 0 && (wasBusy || worker.isBusy)) return ['the end of a job'];
    return jobs.map(({ queue, name, subscriber, state, count }) => {
      const unserved = state === 'due' && !store.detached(() => worker.wake(queue));
      const what = `${count === '1' ? 'job' : `${count} jobs`} ${name}${subscriber ? ` for ${subscriber}` : ''}`;
      return `${what}, ${state} in the queue ${queue}${unserved ? NO_WORKER : ''}`;
    });
  }

  async takeFailures(): Promise<JobFailure[]> {
    const rows = await selectFailures(this.store.db, this.store.schema);
    return rows.flatMap(({ id, output, completedOn, age }) => {
      // A job that is retried may fail again.
      const failure = `${id} ${completedOn}`;
      if (this.taken.has(failure)) return [];
      this.taken.add(failure);
      return { id, error: failureIn(output), age: Number(age) };
    });
  }

  async skip(ms: number, { schedules }: { schedules: boolean }): Promise<number> {
    const { boss, db, schema } = this.store;
    const [{ now, dueIn }, stored] = await Promise.all([
      selectNext(db, schema),
      schedules ? boss.getSchedules(undefined, undefined, { limit: 100_000 }) : [],
    ]);
    // Once it is ahead it moves only here, so that a span of time has a known number of ticks.
    const from = (this.calendar ||= now);
    const ticks = stored.filter(isDeclared).map((schedule) => {
      const options = { tz: schedule.timezone, from: new Date(from), count: 1 };
      const [next] = boss.previewSchedule(schedule.cron, options);
      return { schedule, dueIn: (next?.getTime() ?? Infinity) - from };
    });
    const step = Math.min(ms, dueIn, ...ticks.map((tick) => tick.dueIn));
    const held = new Date(Math.min(from + ms, now + HOLD_REAL_TICKS_MS));
    if (ticks.length > 0) await markTicksSent(db, schema, KEY_PREFIX, held);
    await bringForward(db, schema, step);
    this.calendar = from + step;
    for (const { schedule } of ticks.filter((tick) => tick.dueIn === step)) {
      const job = { ...(schedule.options as JobInsert), data: schedule.data };
      await boss.insert(schedule.name, [job]);
    }
    return step;
  }
}

/** A preview makes up for a tick that a clock change skips, so the rows that do so are left out. */
function isDeclared({ key }: Schedule): boolean {
  return key.startsWith(KEY_PREFIX) && key.split('/').length === 3;
}
