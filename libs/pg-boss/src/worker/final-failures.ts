import { Logger } from '@nestjs/common';
import {
  messageNameOf,
  SYSTEM_PRINCIPAL,
  type Mediator,
  type MediatorContext,
} from 'nestjs-mediator';
import type { JobCatalog } from '../catalog/job-catalog.js';
import { JobFailed, storedEvents } from '../catalog/job-failed.js';
import type { JobRow, JobRows } from '../enqueue/job-rows.js';
import { noticeFor } from '../enqueue/owners.js';
import { JobContextCodec, type JobContext } from '../format/job-context.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { endClaims, type ClaimEnd } from '../storage/active-job-internals.js';
import type { ClaimedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { awaitReceipt } from '../storage/receipts.js';
import { describeError, namesIn, type Failure } from './outcome.js';

/** Fails jobs for good, and publishes `JobFailed` for each. */
export class FinalFailures {
  private readonly logger = new Logger('Jobs');
  private readonly contexts = new JobContextCodec();
  /** Subscribers that run in this process and have not returned. */
  readonly publishing = new Set<Promise<void>>();

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly rows: JobRows,
    private readonly settings: JobsSettings,
    private readonly context: MediatorContext,
    private readonly mediator: Mediator,
  ) {}

  /**
   * The failure and its durable subscribers' jobs commit together. Resolves to `false` if the claim
   * had ended already, or the job has a receipt and is completed instead.
   */
  async record(end: ClaimEnd, error: Failure): Promise<boolean> {
    const { store } = this;
    const { boss, schema } = store;
    const { row } = end;
    const event = eventFor(row, error);
    const who = this.contextOf(row);
    const jobs = event ? await this.jobsFor(event, who) : [];
    const notice = noticeFor(this.rows, row, who, error);
    if (notice) jobs.push(notice);
    for (const { queue } of jobs) await store.ensureQueue(queue);

    const failed = await store.atomically(undefined, async (db) => {
      await db.executeSql(
        `set transaction isolation level read committed; set local lock_timeout = '1s';
         set local idle_in_transaction_session_timeout = '10s'`,
      );
      const receipt = await awaitReceipt(db, schema, row);
      const ending: ClaimEnd = receipt
        ? { ...end, state: 'completed', output: { ...end.output, ...receipt } }
        : { ...end, state: 'failed', output: { ...end.output, ...error } };
      const ended = await endClaims(db, schema, [ending], this.settings.lostAfter);
      if (receipt || ended.length === 0) return false;
      for (const { queue, data, options } of jobs) {
        await boss.insert(queue, [{ ...options, data }], { db });
      }
      return true;
    });
    if (!failed) return false;
    for (const { queue } of jobs) store.announce(queue);
    if (!event) return true;
    const publishing = this.publish(event, who).finally(() => this.publishing.delete(publishing));
    this.publishing.add(publishing);
    return true;
  }

  private async jobsFor(event: JobFailed, who: JobContext): Promise<JobRow[]> {
    const subscribers = (await this.catalog.all()).filter(({ type }) => type === JobFailed);
    return subscribers.flatMap((subscriber) => {
      try {
        const { queue, subscriber: name, plan } = subscriber;
        const key = plan.subscription!.driver?.keyOf(event);
        const owner = key === undefined ? key : { subscriber: name!, queue, key, role: 'event' };
        return this.rows.build(subscriber, event, who, {}, owner);
      } catch (error) {
        // Such as a `tags` function that throws. The failed job must not stay active for it.
        this.report(event, error);
        return [];
      }
    });
  }

  private async publish(event: JobFailed, who: JobContext): Promise<void> {
    storedEvents.add(event);
    try {
      await this.context.run(who, () => this.mediator.publish(event, { strategy: 'continue' }));
    } catch (error) {
      this.report(event, error);
    }
  }

  private contextOf({ id, data }: ClaimedRow): JobContext {
    const system = { principal: SYSTEM_PRINCIPAL, tenant: undefined, correlationId: id };
    try {
      const stored = this.contexts.decode((data as { context: unknown }).context);
      return { ...stored, principal: SYSTEM_PRINCIPAL, correlationId: stored.correlationId ?? id };
    } catch {
      // A job may have failed because it does not say whom it runs for.
      return system;
    }
  }

  private report({ id }: JobFailed, error: unknown): void {
    const { message, stack } = describeError(error);
    this.logger.error(`A subscriber of JobFailed for job ${id}: ${JSON.stringify(message)}`, stack);
  }
}

function eventFor({ id, queue, data }: ClaimedRow, error: Failure): JobFailed | undefined {
  const { name, subscriber } = namesIn(data);
  // A subscriber that always fails would otherwise make jobs without end.
  if (name === messageNameOf(JobFailed)!.name) return undefined;
  return new JobFailed(id, name, queue, error, subscriber);
}
