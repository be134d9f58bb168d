import { setImmediate as nextTurn } from 'node:timers/promises';
import type { SqlConnection } from 'nestjs-mediator';
import { JobOvertakenError } from '../errors.js';
import { markStarted, saveProgress } from '../storage/active-job-internals.js';
import type { FetchedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { withIdleConnection } from '../storage/pool-internals.js';
import { describeError } from './outcome.js';

/** No worker takes a job for lost this soon after a heartbeat: `lostAfter` is at least twice it. */
const SURELY_HELD_MS = 5_000;
const HEARTBEAT_MS = 2_000;
const CONFIRM_TRIES = 3;

/** A job that this worker holds. */
export class Claim {
  /** `unrecorded`: the handler runs, and the table does not say so yet. */
  phase: 'held' | 'unrecorded' | 'started' | 'ended' = 'held';
  readonly heldSince = performance.now();
  startedAt = Infinity;
  private isRecorded = false;
  /** Set once the job is known to have gone to another worker. */
  lost?: Error;
  /** Aborts the handler, while there is one. */
  abort?: (reason: Error) => void;
  /** The latest progress, encoded, and the write that will store it. */
  progress?: unknown;
  nextWrite?: Promise<void>;
  lastWrite?: Promise<void>;

  constructor(
    readonly row: FetchedRow,
    /** When the database last agreed that the job is this worker's. */
    public confirmedAt: number,
    /** Whether the start must be written before the handler runs. */
    readonly recordsStartFirst: boolean,
  ) {}

  start(): void {
    this.phase = this.isRecorded ? 'started' : 'unrecorded';
    this.startedAt = performance.now();
  }

  recorded(): void {
    this.isRecorded = true;
    if (this.phase === 'unrecorded') this.phase = 'started';
  }

  lose(): void {
    this.lost ??= new JobOvertakenError(this.row.id);
    this.abort?.(this.lost);
  }
}

/** Keeps the table told about one queue's claims: that they are alive, started, and how far along. */
export class Claims {
  private readonly byId = new Map<string, Claim>();
  private readonly heart: NodeJS.Timeout;
  private beating = false;
  private recording = false;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly store: JobStore,
    private readonly queue: string,
  ) {
    this.heart = setInterval(() => void this.heartbeat(), HEARTBEAT_MS / 2);
  }

  /** Stops the heartbeats. */
  close(): void {
    clearInterval(this.heart);
  }

  get size(): number {
    return this.byId.size;
  }

  add(claim: Claim): void {
    this.byId.get(claim.row.id)?.lose();
    this.byId.set(claim.row.id, claim);
  }

  remove(claim: Claim): void {
    if (this.byId.get(claim.row.id) === claim) this.byId.delete(claim.row.id);
  }

  /**
   * Resolves to whether the handler may run. Starts take turns, so that a handler which kills the
   * process at once leaves no other job recorded as started.
   */
  recordStart(claim: Claim, stillWanted: () => boolean): Promise<boolean> {
    return new Promise((resolve, reject) => {
      let isRunning = false;
      const record = async (db: SqlConnection): Promise<void> => {
        if (!stillWanted()) return resolve(false);
        const marking = markStarted(db, this.store.schema, [claim.row]);
        // What is in the socket outlives the process. Were the answer awaited, another job could kill
        // the process meanwhile, and this one would be charged for nothing. A later claim does wait,
        // so that a job which kills its worker runs out of attempts even if such a write is lost.
        isRunning = claim.row.retryCount === 0 && isSurelyHeld(claim);
        if (isRunning) resolve(true);
        if ((await marking) === 1) claim.recorded();
        else claim.lose();
        resolve(!claim.lost);
      };
      this.turn = this.turn
        .then(() => (stillWanted() ? withIdleConnection(this.store.boss, record) : resolve(false)))
        .catch((error: unknown) => (isRunning ? this.store.report(error) : reject(error)))
        .then(() => nextTurn());
    });
  }

  /** Records the starts of jobs that began unrecorded and have run for `ms`. Never rejects. */
  async recordLateStarts(ms: number): Promise<void> {
    const before = performance.now() - ms;
    const claims = [...this.byId.values()].filter(
      ({ phase, startedAt }) => phase === 'unrecorded' && startedAt <= before,
    );
    if (claims.length === 0 || this.recording) return;
    this.recording = true;
    try {
      const rows = claims.map(({ row }) => row);
      await markStarted(this.store.db, this.store.schema, rows);
      for (const claim of claims) claim.recorded();
    } catch (error) {
      this.store.report(error);
    }
    this.recording = false;
  }

  /** One write at a time, of the latest value. Never rejects: a job does not fail for its progress. */
  saveProgress(claim: Claim, progress: unknown): Promise<void> {
    const write = async (): Promise<void> => {
      claim.nextWrite = undefined;
      await saveProgress(this.store.db, this.store.schema, claim.row, claim.progress);
    };
    claim.progress = progress;
    claim.nextWrite ??= (claim.lastWrite ?? Promise.resolve())
      .then(() => this.store.detached(write))
      .catch((error: unknown) => this.store.report(error));
    return (claim.lastWrite = claim.nextWrite);
  }

  /** Rejects if the job has gone to another worker. It asks only if a heartbeat is overdue. */
  async confirm(claim: Claim): Promise<void> {
    for (let tries = 1; !isSurelyHeld(claim); tries++) {
      try {
        await this.touch([claim]);
        break;
      } catch (error) {
        // The first try may be the one that finds its connection dead.
        if (tries === CONFIRM_TRIES) throw error;
        this.store.report(error);
      }
    }
    if (claim.lost) throw claim.lost;
  }

  private async heartbeat(): Promise<void> {
    if (this.beating) return;
    this.beating = true;
    const due = performance.now() - HEARTBEAT_MS;
    try {
      await this.touch([...this.byId.values()].filter((claim) => claim.confirmedAt < due));
    } catch (error) {
      const { message } = describeError(error);
      this.store.report(new Error(`A heartbeat for the queue "${this.queue}" failed: ${message}`));
    }
    this.beating = false;
  }

  private async touch(claims: readonly Claim[]): Promise<void> {
    if (claims.length === 0) return;
    const askedAt = performance.now();
    const rows = claims.map(({ row }) => row);
    const held = new Set((await this.store.boss.touch(this.queue, rows)).settled);
    for (const claim of claims) {
      if (held.has(claim.row.id)) claim.confirmedAt = askedAt;
      else claim.lose();
    }
  }
}

function isSurelyHeld({ confirmedAt }: Claim): boolean {
  return performance.now() - confirmedAt <= SURELY_HELD_MS;
}
