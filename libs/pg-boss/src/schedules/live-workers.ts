import { randomUUID } from 'node:crypto';
import type { JobsSettings } from '../options/jobs-options.js';
import type { JobStore } from '../storage/job-store.js';
import type { Reader } from '../storage/readers.js';

/** pg-boss still sends a tick that is this late, so a worker that restarts within it misses none. */
const RESTART_SECONDS = 60;

/** A schedule as other workers know it. */
export interface ScheduleRef {
  /** The command's `@MessageName`. */
  readonly name: string;
  readonly queue: string;
  readonly key: string;
  /** A digest of the job that each tick makes. */
  readonly revision: string;
}

/** A worker on the same schema, this one included. */
export interface Peer {
  readonly id: string;
  /** `away`: it has stopped or fallen silent, and may be restarting. */
  readonly state: 'live' | 'away' | 'gone';
  readonly schedules: readonly ScheduleRef[];
  /** How many of its kinds of job this worker has too. */
  readonly sharedJobs: string;
  readonly keepsCompleted: string;
}

/**
 * Which workers are alive, and what their code declares. It goes by the database's real time, so
 * that a test clock that jumps does not make them all look dead.
 */
export class LiveWorkers {
  readonly id = randomUUID();
  private readonly table: string;
  private build?: string;

  constructor(
    private readonly store: JobStore,
    private readonly settings: JobsSettings,
  ) {
    this.table = `${settings.schema}.mediator_worker`;
  }

  /** Lists this worker, and then resolves to the other live ones' builds: of two that join at once, one sees the other. */
  async join(build: Reader): Promise<Reader[]> {
    const { db } = this.store;
    this.build = JSON.stringify(build);
    await this.declare([], []);
    const { rows } = await db.executeSql(
      `select distinct build from ${this.table} where id <> $1 and live_until > now()`,
      [this.id],
    );
    return (rows as { build: string }[]).map((row) => JSON.parse(row.build) as Reader);
  }

  /** Counts this worker as live for another `lostAfter`. */
  async declare(jobs: readonly string[], schedules: readonly ScheduleRef[]): Promise<void> {
    const { lostAfter, retention } = this.settings;
    await this.store.db.executeSql(
      `insert into ${this.table} as w (id, live_until, jobs, schedules, keeps_completed, build)
       values ($1, now() + $2::float8 * interval '1 ms', $3, $4, $5, $6)
       on conflict (id) do update set live_until = excluded.live_until,
         jobs = case when w.jobs = excluded.jobs then w.jobs else excluded.jobs end,
         schedules = case when w.schedules = excluded.schedules then w.schedules else excluded.schedules end`,
      [this.id, lostAfter, jobs, JSON.stringify(schedules), retention.completed, this.build],
    );
  }

  async leave(): Promise<void> {
    const sql = `update ${this.table} set live_until = now() where id = $1`;
    await this.store.db.executeSql(sql, [this.id]);
  }

  /** Oldest first. */
  async all(): Promise<Peer[]> {
    const { rows } = await this.store.db.executeSql(
      `select w.id, w.schedules,
         case when w.live_until > now() then 'live'
           when w.live_until > now() - interval '${RESTART_SECONDS} s' then 'away'
           else 'gone' end as state,
         w.keeps_completed::text as "keepsCompleted",
         (select count(*)::text from (
           select unnest(w.jobs) intersect select unnest(jobs) from ${this.table} where id = $1
         ) shared) as "sharedJobs"
       from ${this.table} w order by w.started_on, w.id`,
      [this.id],
    );
    return rows as Peer[];
  }

  async forget(peers: readonly Peer[]): Promise<void> {
    if (peers.length === 0) return;
    await this.store.db.executeSql(
      `delete from ${this.table} where id = any ($1::uuid[]) and live_until < now()`,
      [peers.map(({ id }) => id)],
    );
  }
}
