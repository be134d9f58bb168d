import { setTimeout as delay } from 'node:timers/promises';
import type { Envelope } from '../format/envelope.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { endClaims, type ClaimEnd } from '../storage/active-job-internals.js';
import type { ClaimedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import type { Claim } from './claims.js';
import type { FinalFailures } from './final-failures.js';
import type { Outcome } from './outcome.js';

const RETRY_AFTER_MS = 500;
/** In a burst, a completion that nothing waits for lingers until this long has passed or this many have. */
const LINGER_MS = 25;
const LINGER_COUNT = 100;

interface Entry {
  readonly claim: Claim;
  readonly outcome: Outcome;
  readonly mayLinger: boolean;
}

/** What an outcome does to a job's row. */
export function endOf(row: ClaimedRow, outcome: Outcome, output?: object): ClaimEnd {
  if (outcome.status === 'released') return { row, state: 'retry', refund: true };
  if (outcome.status === 'completed') {
    const { result } = outcome;
    const kept = result === undefined ? output : { ...output, result };
    return { row, state: 'completed', output: kept };
  }
  if (outcome.status === 'refused' || row.isLastAttempt) return { row, state: 'failed', output };
  return { row, state: 'retry', retryIn: outcome.retryIn, output: { ...output, ...outcome.error } };
}

/** Writes one queue's outcomes at once. Those that arrive during a write share the next. */
export class Settlements {
  private readonly ordinary: Lane;
  /** These may wait for another attempt's transaction, so the others do not wait for them. */
  private readonly final: Lane;
  private readonly flows: Lane;
  private abandoned = false;

  constructor(
    private readonly store: JobStore,
    private readonly settings: JobsSettings,
    failures: FinalFailures,
    private readonly queue: string,
    private readonly onSettled: (claim: Claim, outcome: Outcome) => void,
    onUnblocked: () => void,
  ) {
    const lane = (size: number, write: (entries: Entry[]) => Promise<void>): Lane =>
      new Lane(size, write, async (error) => {
        if (this.abandoned) return false;
        store.report(error);
        return delay(RETRY_AFTER_MS, true, { ref: false });
      });
    this.ordinary = lane(1_000, (entries) => this.write(entries));
    this.final = lane(1, async ([entry]) => {
      const { claim, outcome } = entry!;
      if ('error' in outcome) await failures.record(endFor(entry!), outcome.error);
      onSettled(claim, outcome);
    });
    this.flows = lane(Infinity, async (entries) => {
      await store.boss.resolveFlow();
      onUnblocked();
      for (const { claim, outcome } of entries) onSettled(claim, outcome);
    });
  }

  add(claim: Claim, outcome: Outcome, inBurst: boolean): void {
    const isFinal = 'error' in outcome && endOf(claim.row, outcome).state === 'failed';
    const { isLimited, isLastAttempt } = claim.row;
    const isAwaited = isLimited || isLastAttempt || hasDependents(claim);
    const mayLinger = inBurst && outcome.status === 'completed' && !isAwaited;
    (isFinal ? this.final : this.ordinary).add({ claim, outcome, mayLinger });
  }

  /** Stops trying again. What is not written is taken for lost, in time, by another worker. */
  abandon(): void {
    this.abandoned = true;
  }

  private async write(entries: readonly Entry[]): Promise<void> {
    const { boss, db, schema } = this.store;
    const ends = entries.map(endFor);
    const isPlain = (end: ClaimEnd): boolean => end.state === 'completed' && !end.output;
    const plain = ends.filter(isPlain).map(({ row }) => row);
    if (plain.length > 0) await boss.complete(this.queue, plain);
    const others = ends.filter((end) => !isPlain(end));
    if (others.length > 0) await endClaims(db, schema, others, this.settings.lostAfter);

    if (ends.some(({ refund }) => refund)) this.store.announce(this.queue);
    for (const entry of entries) {
      const { claim, outcome } = entry;
      if (outcome.status === 'completed' && hasDependents(claim)) this.flows.add(entry);
      else this.onSettled(claim, outcome);
    }
  }
}

function hasDependents({ row }: Claim): boolean {
  return (row.data as Envelope | null)?.hasDependents === true;
}

function endFor({ claim: { row, progress }, outcome }: Entry): ClaimEnd {
  return endOf(row, outcome, progress === undefined ? undefined : { progress });
}

/** Has one write in flight, and repeats one that fails. */
class Lane {
  private readonly waiting: Entry[] = [];
  private writing = false;
  private lingering?: NodeJS.Timeout;

  constructor(
    private readonly size: number,
    private readonly write: (entries: Entry[]) => Promise<void>,
    private readonly triesAgain: (error: unknown) => Promise<boolean>,
  ) {}

  add(entry: Entry): void {
    this.waiting.push(entry);
    this.schedule(entry.mayLinger);
  }

  private schedule(mayLinger: boolean): void {
    if (this.writing) return;
    if (mayLinger && this.waiting.length < LINGER_COUNT) {
      this.lingering ??= setTimeout(() => this.schedule(false), LINGER_MS);
      return;
    }
    clearTimeout(this.lingering);
    this.lingering = undefined;
    this.writing = true;
    // Jobs that end in one turn of the event loop share a write.
    process.nextTick(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const entries = this.waiting.splice(0, this.size);
    try {
      await this.write(entries);
    } catch (error) {
      if (await this.triesAgain(error)) this.waiting.push(...entries);
    }
    this.writing = false;
    if (this.waiting.length > 0) this.schedule(this.waiting.every((entry) => entry.mayLinger));
  }
}
