import { createHash } from 'node:crypto';
import { SYSTEM_PRINCIPAL } from 'nestjs-mediator';
import type { Schedule } from 'pg-boss';
import { SCHEDULE } from '../decorators.js';
import type { JobCatalog } from '../job-catalog.js';
import type { JobRow, JobRows } from '../job-rows.js';
import type { JobsSettings } from '../jobs-options.js';
import type { JobStore } from '../storage/job-store.js';

const KEY_PREFIX = 'mediator/';
const PAGE = 100_000;

interface Declared {
  readonly key: string;
  readonly cron: string;
  readonly tz: string;
  readonly row: JobRow;
}

/** Keeps pg-boss's schedules in step with the code, on the queues that this worker serves. */
export class Schedules {
  private declared: Declared[] = [];

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly rows: JobRows,
    private readonly settings: JobsSettings,
  ) {}

  /** Stores what the code declares, and removes what it no longer does. */
  async install(): Promise<void> {
    this.declared = await this.read();
    for (const schedule of this.declared) await this.write(schedule);
    for (const stored of await this.stored()) {
      if (this.declared.some((schedule) => isSame(schedule, stored))) continue;
      await this.store.boss.unschedule(stored.name, stored.key);
    }
  }

  /** In a rolling deploy, an older worker that restarts removes the schedules of the newer code. */
  async restoreMissing(): Promise<void> {
    this.declared = await this.read();
    if (this.declared.length === 0) return;
    const stored = await this.stored();
    for (const schedule of this.declared) {
      if (!stored.some((each) => isSame(schedule, each))) await this.write(schedule);
    }
  }

  private async read(): Promise<Declared[]> {
    const declared: Declared[] = [];
    for (const job of await this.catalog.all()) {
      if (!this.settings.serves(job.queue)) continue;
      for (const { cron, options } of job.plan.read(SCHEDULE)) {
        const tz = options.timeZone ?? 'UTC';
        const digest = createHash('sha256').update(JSON.stringify([job.identity.name, cron, tz]));
        const label = job.identity.name.replace(/[^\w.-]/g, '_');
        const key = `${KEY_PREFIX}${label}/${digest.digest('hex').slice(0, 12)}`;
        const row = this.rows.build(job, new job.type(), { principal: SYSTEM_PRINCIPAL }, {});
        // The worker builds the command afresh, so a default such as `new Date()` is that run's.
        const data = { ...row.data, payload: null, scheduled: true } as const;
        declared.push({ key, cron, tz, row: { ...row, data } });
      }
    }
    return declared;
  }

  private async write({ key, cron, tz, row }: Declared): Promise<void> {
    await this.store.ensureQueue(row.queue);
    const precision = cron.trim().split(/\s+/).length === 6 ? 'second' : 'minute';
    await this.store.boss.schedule(row.queue, cron, row.data, {
      ...row.options,
      key,
      tz,
      precision,
    });
  }

  private async stored(): Promise<Schedule[]> {
    const all = await this.store.boss.getSchedules(undefined, undefined, { limit: PAGE });
    return all.filter(({ name, key }) => key.startsWith(KEY_PREFIX) && this.settings.serves(name));
  }
}

function isSame({ key, row }: Declared, stored: Schedule): boolean {
  return key === stored.key && row.queue === stored.name;
}
