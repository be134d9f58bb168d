import { MediatorConfigurationError } from 'nestjs-mediator';
import { systemClock, type Schedule } from 'pg-boss';
import { contestedJobs, describeBuild } from '../catalog/builds.js';
import type { JobCatalog, JobDefinition } from '../catalog/job-catalog.js';
import type { JobRows } from '../enqueue/job-rows.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { DAY } from '../options/option-rules.js';
import type { JobStore } from '../storage/job-store.js';
import { KEY_PREFIX, schedulesOf, type Declared } from './declared.js';
import type { LiveWorkers, Peer, ScheduleRef } from './live-workers.js';

const PAGE = 100_000;

/** Keeps pg-boss's schedules in step with what the live workers declare. */
export class Schedules {
  private cache = { day: 0, declared: new Map<JobDefinition, Declared[]>() };
  /** What this worker has stored, and no other has had reason to change since. */
  private written = new Set<string>();
  private starting = true;

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly rows: JobRows,
    private readonly workers: LiveWorkers,
    private readonly settings: JobsSettings,
  ) {}

  /** Says that this worker is alive, stores what it declares, and removes what nobody does. */
  async reconcile(): Promise<void> {
    if (this.starting) await this.refuseOtherApps();
    const { boss } = this.store;
    const jobs = (await this.catalog.all()).filter(({ queue }) => this.settings.serves(queue));
    const declared = this.declaredBy(jobs);
    await this.workers.declare(
      jobs.map(({ identity, subscriber }) => JSON.stringify([identity.name, subscriber])),
      declared.map(({ name, queue, key, revision }) => ({ name, queue, key, revision })),
    );
    // In this order, as a worker is listed before it stores a schedule.
    const stored = await boss.getSchedules(undefined, undefined, { limit: PAGE });
    const peers = await this.workers.all();
    const wanted = inForce(peers.filter(({ state }) => state === 'live'));

    const written = new Set<string>();
    for (const schedule of declared.filter((each) => wanted.some(sameAs(each)))) {
      const current = this.written.has(idOf(schedule)) && stored.some(rowOf(schedule));
      if (!current) await this.write(schedule);
      written.add(idOf(schedule));
    }
    this.written = written;
    for (const row of stored) {
      if (this.isStale(row, wanted, peers)) await boss.unschedule(row.name, row.key);
    }
    await this.workers.forget(peers.filter(({ state }) => state === 'gone'));
    this.starting = false;
  }

  private declaredBy(jobs: readonly JobDefinition[]): Declared[] {
    const { clock = systemClock } = this.settings.options.pgBoss ?? {};
    const day = Math.floor(clock.now() / DAY);
    if (this.cache.day !== day) this.cache = { day, declared: new Map() };
    const { declared } = this.cache;
    return jobs.flatMap((job) => {
      // From yesterday on, so that a tick that has just passed is still sent.
      if (!declared.has(job)) {
        declared.set(job, schedulesOf(job, this.rows, this.store.boss, (day - 1) * DAY));
      }
      return declared.get(job)!;
    });
  }

  private isStale(row: Schedule, wanted: readonly ScheduleRef[], peers: readonly Peer[]): boolean {
    const isRow = (schedule: ScheduleRef): boolean => rowOf(schedule)(row);
    if (!row.key.startsWith(KEY_PREFIX) || wanted.some(isRow)) return false;
    const name = (row.data as { name?: unknown } | null)?.name;
    if (wanted.some((schedule) => schedule.name === name)) return true;

    const served = this.settings.serves(row.name);
    const owners = peers.filter(({ schedules }) => schedules.some(isRow));
    // A worker of release 0.1 is listed nowhere, and may be alive on a queue of its own.
    if (owners.length === 0) return served;
    // The worker of another queue or app may be restarting, and would lose a tick.
    const replaces = ({ sharedJobs }: Peer): boolean =>
      served && (this.starting || sharedJobs !== '0');
    return owners.every((owner) => owner.state === 'gone' || replaces(owner));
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

  /** It comes before any schedule is touched, and before any job is claimed. */
  private async refuseOtherApps(): Promise<void> {
    const own = await describeBuild(this.catalog, this.settings);
    const others = await this.workers.join(own);
    const names = new Set(others.flatMap((other) => contestedJobs(own, other)));
    if (names.size === 0) return;
    throw new MediatorConfigurationError([
      `A worker of another app seems to be running on the schema "${this.store.schema}": most of its jobs differ from this one's. ` +
        `Both have ${[...names].map((name) => JSON.stringify(name)).join(', ')}, so each would run the other's jobs. ` +
        'Give each app its own JobsModule schema. If they are one app, set worker: { sameApp: true }.',
    ]);
  }
}

/**
 * For each command, the schedules of the code that arrived last among the workers, who come oldest
 * first. So in a rolling deploy a changed schedule does not tick beside the one that it replaces.
 */
function inForce(workers: readonly Peer[]): ScheduleRef[] {
  const seen = new Set<string>();
  const latest = new Map<string, ScheduleRef[]>();
  for (const { schedules } of workers) {
    for (const name of new Set(schedules.map((schedule) => schedule.name))) {
      const group = schedules.filter((schedule) => schedule.name === name);
      const version = JSON.stringify(group.map(idOf));
      if (!seen.has(version)) latest.set(name, group);
      seen.add(version);
    }
  }
  return [...latest.values()].flat();
}

function idOf({ queue, key, revision }: ScheduleRef): string {
  return `${queue} ${key} ${revision}`;
}

function sameAs(schedule: ScheduleRef): (other: ScheduleRef) => boolean {
  return (other) => idOf(other) === idOf(schedule);
}

function rowOf({ queue, key }: ScheduleRef): (row: Schedule) => boolean {
  return (row) => row.name === queue && row.key === key;
}
