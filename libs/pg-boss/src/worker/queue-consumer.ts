import { setTimeout as delay } from 'node:timers/promises';
import type { JobsSettings } from '../options/jobs-options.js';
import type { FetchedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { Claim, Claims } from './claims.js';
import type { FinalFailures } from './final-failures.js';
import type { JobRunner } from './job-runner.js';
import type { JobSource } from './job-source.js';
import { RELEASED, type Outcome } from './outcome.js';
import { Pace } from './pace.js';
import { Settlements } from './settlements.js';

const HAND_BACK_AFTER_MS = 500;
const REVIEW_EVERY_MS = 50;
/** With more jobs in a claim, or with quick ones, a round trip before each start would set the pace. */
const BURST = 10;
/** While the database does not take outcomes, more jobs would only add to them. */
const MAX_UNSETTLED = 1_000;

interface Parts {
  readonly store: JobStore;
  readonly settings: JobsSettings;
  readonly runner: JobRunner;
  readonly failures: FinalFailures;
  readonly source: JobSource;
  /** Called when jobs of any queue may have stopped waiting for one of this queue's. */
  readonly onUnblocked: () => void;
}

/** Runs one queue's jobs, `concurrency` at a time. It holds only those that it is about to start. */
export class QueueConsumer {
  private readonly claims: Claims;
  private readonly settlements: Settlements;
  private readonly pace = new Pace();
  private readonly concurrency: number;
  private readonly held: Claim[] = [];
  /** Claims that take up a slot. */
  private readonly running = new Set<Claim>();
  private mayHaveJobs = true;
  private fetching = false;
  private review?: NodeJS.Timeout;
  private nextLook?: NodeJS.Timeout;
  private readonly wakeUps = new Set<unknown>();
  private onStopped?: () => void;

  constructor(
    queue: string,
    private readonly parts: Parts,
  ) {
    const { store, settings, failures, onUnblocked } = parts;
    const onSettled = (claim: Claim, outcome: Outcome): void => this.settled(claim, outcome);
    this.concurrency = settings.concurrencyOf(queue);
    this.claims = new Claims(store, queue);
    this.settlements = new Settlements(store, settings, failures, queue, onSettled, onUnblocked);
  }

  /** Whether it holds a job whose outcome is not written yet. */
  get isBusy(): boolean {
    return this.claims.size > 0;
  }

  wake(): void {
    this.mayHaveJobs = true;
    this.advance();
  }

  /** Stops fetching, and resolves once every claimed job is settled. */
  stop(): Promise<void> {
    return new Promise((resolve) => {
      this.onStopped = resolve;
      for (const timer of this.wakeUps) this.parts.store.clock.clearTimeout(timer);
      this.advance();
    });
  }

  /** Ends the timers, and gives up on what `stop` still waits for. */
  abandon(): void {
    this.settlements.abandon();
    this.claims.close();
    clearTimeout(this.review);
  }

  private advance(): void {
    const { held, running, onStopped } = this;
    const stale = onStopped ? Infinity : performance.now() - HAND_BACK_AFTER_MS;
    while (held.length > 0) {
      if (held[0]!.heldSince < stale) this.end(held.shift()!, RELEASED);
      else if (running.size < this.concurrency) void this.run(held.shift()!);
      else break;
    }
    if (this.fetching) return;
    if (onStopped) return this.claims.size === 0 ? onStopped() : undefined;
    if (!this.mayHaveJobs || this.claims.size - running.size > MAX_UNSETTLED) return;
    const ahead = this.pace.ahead();
    const count = this.concurrency - running.size + ahead - held.length;
    if (count > 0 && held.length <= ahead / 2) void this.fetch(count);
  }

  private async fetch(count: number): Promise<void> {
    this.fetching = true;
    this.mayHaveJobs = false;
    clearTimeout(this.nextLook);
    const askedAt = performance.now();
    try {
      const { rows, surplus, moreIn } = await this.parts.source.fetch(count);
      this.pace.claimTook(performance.now() - askedAt);
      const isBurst = rows.length > BURST || this.pace.ahead() > 0;
      const hold = (row: FetchedRow): Claim => {
        // If the process dies, a job that began unrecorded is not charged for that attempt. So only
        // a first attempt that is not the last may, and a job that kills its worker still runs out.
        const mayBeginUnrecorded = isBurst && row.retryCount === 0 && !row.isLastAttempt;
        const claim = new Claim(row, askedAt, !mayBeginUnrecorded);
        this.claims.add(claim);
        return claim;
      };
      for (const row of surplus) this.end(hold(row), RELEASED);
      this.held.push(...rows.map(hold));
      if (rows.length > 0) this.scheduleReview();
      if (moreIn === 0) this.mayHaveJobs = true;
      else if (moreIn) this.nextLook = setTimeout(() => this.wake(), moreIn).unref();
    } catch (error) {
      // The next poll tries again.
      this.parts.store.report(error);
    }
    this.fetching = false;
    this.advance();
  }

  private async run(claim: Claim): Promise<void> {
    this.running.add(claim);
    let outcome = RELEASED;
    try {
      outcome = await this.parts.runner.run(claim, this.claims);
    } catch (error) {
      this.parts.store.report(error);
      // Handed back at once, the job would be claimed again at once.
      await delay(HAND_BACK_AFTER_MS);
    }
    if (outcome !== RELEASED) this.pace.finished();
    this.end(claim, outcome);
    // A crash fails a last attempt that has ended but is not settled, so few of them may pile up.
    if (claim.row.isLastAttempt && outcome.status === 'completed') return;
    this.running.delete(claim);
    this.advance();
  }

  private end(claim: Claim, outcome: Outcome): void {
    claim.phase = 'ended';
    this.settlements.add(claim, outcome, this.pace.ahead() > 0);
  }

  private settled(claim: Claim, outcome: Outcome): void {
    this.claims.remove(claim);
    this.running.delete(claim);
    if (claim.row.isLimited) this.mayHaveJobs = true;
    const { pollInterval } = this.parts.settings.worker!;
    if (outcome.status === 'failed' && outcome.retryIn < pollInterval) this.wakeIn(outcome.retryIn);
    this.advance();
  }

  private wakeIn(ms: number): void {
    if (ms === 0) this.mayHaveJobs = true;
    if (ms === 0 || this.onStopped) return;
    const timer = this.parts.store.clock.setTimeout(() => {
      this.wakeUps.delete(timer);
      this.wake();
    }, ms + 1);
    this.wakeUps.add(timer);
  }

  /** Hands back what has waited too long, and records the starts that are not recorded yet. */
  private scheduleReview(): void {
    this.review ??= setTimeout(() => {
      this.review = undefined;
      this.advance();
      const pending = [...this.running].some(
        ({ phase }) => phase === 'held' || phase === 'unrecorded',
      );
      if (pending || this.held.length > 0) this.scheduleReview();
      void this.claims.recordLateStarts(REVIEW_EVERY_MS);
    }, REVIEW_EVERY_MS).unref();
  }
}
