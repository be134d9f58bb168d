import { setImmediate as nextTurn } from 'node:timers/promises';
import { JobOvertakenError } from '../errors.js';
import { markStarted, saveProgress } from '../storage/active-job-internals.js';
import type { FetchedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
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
    /** Whether the start must be in the table before the handler runs. */
    readonly recordsStartFirst: boolean,
  ) {}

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
    const recorded = this.turn.then(async () => stillWanted() && (await this.mark([claim])) === 1);
    this.turn = Promise.allSettled([recorded]).then(() => nextTurn());
    return recorded;
  }

  /** Records the starts of jobs that began in a burst and are still running. Never rejects. */
  async recordLateStarts(): Promise<void> {
    const claims = [...this.byId.values()].filter(({ phase }) => phase === 'unrecorded');
    if (claims.length === 0 || this.recording) return;
    this.recording = true;
    try {
      await this.mark(claims);
      for (const claim of claims) if (claim.phase === 'unrecorded') claim.phase = 'started';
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
    for (let tries = 1; performance.now() - claim.confirmedAt > SURELY_HELD_MS; tries++) {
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

  private mark(claims: readonly Claim[]): Promise<number> {
    const rows = claims.map(({ row }) => row);
    return markStarted(this.store.db, this.store.schema, rows);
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
