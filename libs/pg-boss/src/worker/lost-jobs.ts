import { Logger } from '@nestjs/common';
import { attemptOf } from '../format/envelope.js';
import type { JobsSettings } from '../options/jobs-options.js';
import {
  endClaims,
  selectLost,
  type ClaimEnd,
  type LostRow,
} from '../storage/active-job-internals.js';
import type { ClaimedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { readReceipt } from '../storage/receipts.js';
import type { FinalFailures } from './final-failures.js';
import type { JobRunner } from './job-runner.js';
import { backoffAfter, namesIn, RELEASED, type Outcome } from './outcome.js';
import { endOf } from './settlements.js';

const PAGE = 1_000;
/** After an outage every heartbeat is overdue, and live workers get this long to send theirs. */
const GRACE_MS = 4_000;

const WORKER_LOST = {
  name: 'WorkerLostError',
  code: 'WORKER_LOST',
  message:
    'The worker that ran the job missed its heartbeats: it died, lost the database or blocked its ' +
    'event loop. If the job blocks for long, raise lostAfter.',
};

/** Takes back the jobs of workers that are gone. Only a job that had started loses an attempt. */
export class LostJobs {
  private readonly logger = new Logger('Jobs');
  private lastLook = performance.now();
  /** A worker that starts cannot know whether an outage has just ended. */
  private graceUntil = performance.now() + GRACE_MS;

  constructor(
    private readonly store: JobStore,
    private readonly settings: JobsSettings,
    private readonly failures: FinalFailures,
    private readonly runner: JobRunner,
  ) {}

  async recover(queues: readonly string[]): Promise<void> {
    const { db, schema } = this.store;
    const { lostAfter } = this.settings;
    const rows = await selectLost(db, schema, queues, lostAfter, PAGE);
    const now = performance.now();
    if (now - this.lastLook > lostAfter / 2) this.graceUntil = now + GRACE_MS;
    this.lastLook = now;
    if (rows.length === 0 || now < this.graceUntil) return;
    const ends: ClaimEnd[] = [];
    for (const row of rows) ends.push({ ...endOf(row, await this.outcomeOf(row)), ifLost: true });

    // Every worker looks, and of each job only one gets to end the claim.
    const others = ends.filter(({ state }) => state !== 'failed');
    const ended = new Set(others.length > 0 ? await endClaims(db, schema, others, lostAfter) : []);
    for (const queue of new Set(rows.map((row) => row.queue))) this.store.announce(queue);
    for (const end of ends) {
      const { row, state, refund } = end;
      const isOurs = state === 'failed' ? await this.fail(end) : ended.has(row.id);
      if (isOurs && !refund && state !== 'completed') await this.report(row);
    }
    this.lastLook = performance.now();
  }

  private fail(end: ClaimEnd): Promise<boolean | void> {
    return this.failures
      .record(end, WORKER_LOST)
      .catch((error: unknown) => this.store.report(error));
  }

  private report(row: ClaimedRow): Promise<void> {
    const name = JSON.stringify(namesIn(row.data).name);
    this.logger.error(`Job ${row.id} (${name}) lost its worker in attempt ${attemptOf(row)}.`);
    return this.runner.traceFailure(row, Object.assign(new Error(), WORKER_LOST));
  }

  private async outcomeOf(row: LostRow): Promise<Outcome> {
    // Its next claim finds the receipt, if it has one.
    if (!row.started) return RELEASED;
    const receipt = await readReceipt(this.store.db, this.store.schema, row.id);
    if (receipt) return { status: 'completed', ...receipt };
    const retryIn = backoffAfter(attemptOf(row), row.backoff);
    return { status: 'failed', error: WORKER_LOST, retryIn };
  }
}
