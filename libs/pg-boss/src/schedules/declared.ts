import { createHash } from 'node:crypto';
import { SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import type { PgBoss } from 'pg-boss';
import { SCHEDULE } from '../catalog/decorators.js';
import type { JobDefinition } from '../catalog/job-catalog.js';
import type { JobRow, JobRows } from '../enqueue/job-rows.js';
import type { ScheduleRef } from './live-workers.js';
import { cronAt, skippedTicks } from './skipped-ticks.js';

export const KEY_PREFIX = 'mediator/';

/** A row of pg-boss's schedule table, as the code asks for it. */
export interface Declared extends ScheduleRef {
  readonly cron: string;
  readonly tz: string;
  readonly row: JobRow;
}

/** The job's `@Schedule`s, and one more for each of their ticks from `from` on that a clock change skips. */
export function schedulesOf(
  job: JobDefinition,
  rows: JobRows,
  boss: PgBoss,
  from: number,
): Declared[] {
  return job.plan.read(SCHEDULE).flatMap(({ cron, options }) => {
    const { name } = job.identity;
    const tz = options.timeZone || 'UTC';
    const key = `${KEY_PREFIX}${name.replace(/[^\w.-]/g, '_')}/${digest([name, cron, tz])}`;
    const built = rows.build(job, new job.type(), { principal: SYSTEM_PRINCIPAL }, {});
    // The worker builds the command afresh, so a default such as `new Date()` is that run's.
    const row: JobRow = { ...built, data: { ...built.data, payload: null, scheduled: true } };
    const shared = { name, queue: row.queue, revision: digest(row), row };
    const makeUps = skippedTicks(boss, cron, tz, from).map((instant) => ({
      ...shared,
      key: `${key}/${instant.toISOString().slice(0, 10)}`,
      cron: cronAt(instant),
      tz: 'UTC',
    }));
    return [{ ...shared, key, cron, tz }, ...makeUps];
  });
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 12);
}
