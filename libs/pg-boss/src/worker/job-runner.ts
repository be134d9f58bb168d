import { Logger } from '@nestjs/common';
import { JobTracing, OWNED_JOB, type MediatorContext, type SqlConnection } from 'nestjs-mediator';
import type { JobCatalog, JobDefinition } from '../catalog/job-catalog.js';
import type { JobRows } from '../enqueue/job-rows.js';
import { noticeFor, ownerOf, storeNotice } from '../enqueue/owners.js';
import { JobsStoppedError, JobTimeoutError, UnknownJobError } from '../errors.js';
import { attemptOf, readEnvelope, type Envelope } from '../format/envelope.js';
import { JobContextCodec, type JobContext } from '../format/job-context.js';
import type { JobsSettings } from '../options/jobs-options.js';
import type { ClaimedRow } from '../storage/claim-internals.js';
import { encodeOutput } from '../storage/job-output.js';
import type { JobStore } from '../storage/job-store.js';
import { readReceipt, writeReceipt, type Receipt } from '../storage/receipts.js';
import type { Claim, Claims } from './claims.js';
import { JOB_ENTRY, type JobEntry } from './exactly-once.pipeline.js';
import {
  backoffAfter,
  describeError,
  isRefusal,
  namesIn,
  RELEASED,
  type Failure,
  type Outcome,
} from './outcome.js';
import type { UnknownJobs } from './unknown-jobs.js';

interface ReadJob {
  readonly envelope: Envelope;
  readonly definition: JobDefinition;
  readonly message: object;
  readonly context: JobContext;
}

/** Runs one attempt of a job, and says what is to become of it. */
export class JobRunner {
  private readonly logger = new Logger('Jobs');
  private readonly contexts = new JobContextCodec();
  /** Handlers that have not returned, those that outlive their timeout included. */
  private readonly running = new Map<(reason: Error) => void, Promise<unknown>>();
  /** A result that cannot be stored would be the same in the next attempt. */
  private readonly resultErrors = new WeakSet<object>();
  private stopping = false;

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly rows: JobRows,
    private readonly unknownJobs: UnknownJobs,
    private readonly settings: JobsSettings,
    private readonly context: MediatorContext,
    private readonly tracing?: JobTracing,
  ) {}

  /** Jobs that are claimed but have not started go back to the queue from now on. */
  stop(): void {
    this.stopping = true;
  }

  /** Resolves once the aborted handlers have returned. */
  async abort(): Promise<void> {
    for (const abort of this.running.keys()) abort(new JobsStoppedError());
    await Promise.allSettled(this.running.values());
  }

  /** Rejects only before the job has started, when the database cannot be asked about it. */
  async run(claim: Claim, claims: Claims): Promise<Outcome> {
    const { row } = claim;
    const receipt = (): Promise<Receipt | undefined> =>
      readReceipt(this.store.db, this.store.schema, row.id);
    const earlier = row.retryCount > 0 && (await receipt());
    if (earlier) return { status: 'completed', ...earlier };

    let read: ReadJob;
    try {
      read = await this.read(row.data);
    } catch (error) {
      if (await this.unknownJobs.leaves(row)) return RELEASED;
      await this.traceFailure(row, error);
      return this.logged(claim, 'cannot be read', {
        status: 'refused',
        error: describeError(error),
      });
    }

    const wanted = (): boolean => !this.stopping && !claim.lost;
    if (claim.recordsStartFirst && !(await claims.recordStart(claim, wanted))) return RELEASED;
    if (!wanted()) return RELEASED;
    claim.start();
    const { definition, envelope } = read;
    try {
      const kept = await this.traced(row, read.context.trace, async () =>
        this.receiptFor(definition, await this.attempt(claim, claims, read)),
      );
      return { status: 'completed', ...kept };
    } catch (thrown) {
      if (this.stopping && thrown instanceof JobsStoppedError) return RELEASED;
      // An earlier attempt may have committed meanwhile, or this one's commit went unanswered.
      const committed = await receipt().catch((error: unknown) => this.store.report(error));
      if (committed) return { status: 'completed', ...committed };
      const [attempt, error] = [attemptOf(row), describeError(thrown)];
      return this.logged(
        claim,
        `(${JSON.stringify(envelope.name)}) failed in attempt ${attempt}`,
        isRefusal(thrown) || this.resultErrors.has(thrown as object)
          ? { status: 'refused', error }
          : { status: 'failed', error, retryIn: backoffAfter(attempt, definition.backoff) },
      );
    }
  }

  /** Tells telemetry of an attempt that failed with no handler running in this process. */
  async traceFailure(row: ClaimedRow, error: unknown): Promise<void> {
    await Promise.allSettled([this.traced(row, undefined, () => Promise.reject(error))]);
  }

  private async read(data: unknown): Promise<ReadJob> {
    const envelope = readEnvelope(data);
    const definition = await this.catalog.find(envelope.name, envelope.subscriber);
    if (!definition) throw new UnknownJobError(envelope.name, envelope.subscriber);
    const message = definition.decode(envelope);
    return { envelope, definition, message, context: this.contexts.decode(envelope.context) };
  }

  /** Settles with the handler, or as soon as it is aborted, whether or not it heeds its signal. */
  private attempt(claim: Claim, claims: Claims, read: ReadJob): Promise<unknown> {
    const controller = new AbortController();
    const { timeout, identity } = read.definition;
    const { clock } = this.store;
    let timer: unknown;
    return new Promise((resolve, reject) => {
      const abort = (reason: Error): void => {
        reject(reason);
        controller.abort(reason);
      };
      claim.abort = abort;
      timer = clock.setTimeout(() => abort(new JobTimeoutError(identity.name, timeout)), timeout);
      const handling = this.dispatch(claim, claims, read, controller.signal).then(resolve, reject);
      this.running.set(
        abort,
        handling.then(() => this.running.delete(abort)),
      );
    }).finally(() => {
      clock.clearTimeout(timer);
      claim.abort = undefined;
    });
  }

  private async dispatch(
    claim: Claim,
    claims: Claims,
    { envelope, definition, message, context: { trace: _trace, ...stored } }: ReadJob,
    signal: AbortSignal,
  ): Promise<unknown> {
    const { plan } = definition;
    const { restoreContext, maxPayloadBytes } = this.settings.options;
    const job = { id: claim.row.id, attempt: attemptOf(claim.row), queue: claim.row.queue };
    // Not enumerable, so that `context.job` stays data that can be logged, compared or stored.
    Object.defineProperty(job, 'progress', {
      value: (value: unknown) => claims.saveProgress(claim, encodeOutput(value, maxPayloadBytes)),
    });
    const entry = {
      job,
      handler: plan.handler,
      signal,
      receiptFor: (result: unknown) => this.receiptFor(definition, result),
      confirm: () => claims.confirm(claim),
    };
    const handle = (): Promise<unknown> =>
      ownerOf(envelope)
        ? this.runOwned(envelope, entry, stored, () => plan.run(message))
        : this.context.withLocal(JOB_ENTRY, entry, () => plan.run(message));
    const restored = async (): Promise<unknown> => {
      const { tenant, principal, correlationId } = {
        ...stored,
        ...(await restoreContext!(stored)),
      };
      return this.context.run({ tenant, principal, correlationId }, handle);
    };
    const run = restoreContext ? restored : handle;
    const correlationId = stored.correlationId ?? job.id;
    return this.context.run({ ...stored, correlationId, job, signal }, run);
  }

  /** An owner that awaits a success hears of it exactly once, also from a handler with no transaction. */
  private async runOwned(
    envelope: Envelope,
    entry: JobEntry,
    stored: JobContext,
    run: () => Promise<unknown>,
  ): Promise<unknown> {
    const { context, store } = this;
    const { name, version, payload, owner } = envelope;
    const who = { ...stored, trace: this.tracing?.capture() };
    const notice = noticeFor(this.rows, { id: entry.job.id, data: envelope }, who);
    let isTold = false;
    const withReceipt = async (transaction: SqlConnection): Promise<void> => {
      await storeNotice(store, transaction, notice!);
      await context.afterCommit(() => (isTold = true));
    };
    const result = await context.withLocal(
      OWNED_JOB,
      { ...owner!, message: { name, version, payload } },
      () => context.withLocal(JOB_ENTRY, notice ? { ...entry, withReceipt } : entry, run),
    );
    if (!notice) return result;
    if (!isTold) {
      await store.atomically(undefined, async (db) => {
        const isFirst = await writeReceipt(db, store.schema, entry.job, entry.receiptFor(result));
        if (isFirst) await storeNotice(store, db, notice);
      });
    }
    store.announce(notice.queue);
    return result;
  }

  private traced<T>(
    row: ClaimedRow,
    trace: JobContext['trace'],
    run: () => Promise<T>,
  ): Promise<T> {
    const { tracing } = this;
    if (!tracing) return run();
    const job = { id: row.id, attempt: attemptOf(row), queue: row.queue, trace };
    // A provider that does not extend `JobTracing` has only the abstract methods.
    const { attempt = JobTracing.prototype.attempt } = tracing as Partial<JobTracing>;
    return attempt.call(tracing, { ...job, ...namesIn(row.data) }, run) as Promise<T>;
  }

  private receiptFor({ options }: JobDefinition, result: unknown): Receipt | undefined {
    if (!options.keepResult || result === undefined) return undefined;
    try {
      return { result: encodeOutput(result, this.settings.options.maxPayloadBytes) };
    } catch (error) {
      this.resultErrors.add(Object(error) as object);
      throw error;
    }
  }

  private logged({ row }: Claim, what: string, outcome: Outcome & { error: Failure }): Outcome {
    const { message, stack } = outcome.error;
    const frames = stack?.slice(stack.search(/\n\s+at |$/));
    this.logger.error(`Job ${row.id} ${what}: ${JSON.stringify(message)}`, frames);
    return outcome;
  }
}
