import { Logger } from '@nestjs/common';
import type { JobTracing, MediatorContext } from 'nestjs-mediator';
import type { Job } from 'pg-boss';
import { attemptOf, readEnvelope, type Envelope } from '../envelope.js';
import { JobsStoppedError, JobTimeoutError, UnknownJobError } from '../errors.js';
import type { JobCatalog, JobDefinition } from '../job-catalog.js';
import { JobContextCodec, type JobContext } from '../job-context.js';
import { maxBackoffOf } from '../job-rows.js';
import type { JobsSettings } from '../jobs-options.js';
import type { JobStore } from '../storage/job-store.js';
import { hasReceipt } from '../storage/receipts.js';
import { JOB_ENTRY } from './exactly-once.pipeline.js';
import { describeError, isRefusal, type Outcome } from './outcome.js';
import { Slots } from './slots.js';

/** Listening to pg-boss's signal costs more than a quick job does, and only a heartbeat trips it. */
const WATCH_CLAIM_AFTER_MS = 1_000;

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
  private readonly localLimits = new Map<JobDefinition, Slots>();
  private stopping = false;

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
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

  /** Never rejects. */
  async run(job: Job<unknown>): Promise<Outcome> {
    let read: ReadJob;
    try {
      read = await this.read(job.data);
    } catch (error) {
      return this.logged(job, 'cannot be read', { status: 'refused', error: describeError(error) });
    }
    const { definition, envelope } = read;
    const completed = { status: 'completed', hasDependents: envelope.hasDependents } as const;
    const tookEffect = (): Promise<boolean> => hasReceipt(this.store.db, this.store.schema, job.id);
    try {
      if (job.retryCount > 0 && (await tookEffect())) return completed;
      const limit = this.localLimitOf(definition);
      await (limit ? limit.run(() => this.attempt(job, read)) : this.attempt(job, read));
      return completed;
    } catch (error) {
      if (this.stopping && error instanceof JobsStoppedError) return { status: 'released' };
      // An earlier attempt may have committed meanwhile, or this one's commit went unanswered.
      if (await tookEffect().catch(() => false)) return completed;
      const what = `(${JSON.stringify(envelope.name)}) failed in attempt ${attemptOf(job)}`;
      return this.logged(job, what, failure(error, definition, attemptOf(job) - 1));
    }
  }

  private async read(data: unknown): Promise<ReadJob> {
    const envelope = readEnvelope(data);
    const definition = await this.catalog.find(envelope.name, envelope.subscriber);
    if (!definition) throw new UnknownJobError(envelope.name, envelope.subscriber);
    const message = definition.decode(envelope);
    return { envelope, definition, message, context: this.contexts.decode(envelope.context) };
  }

  /** Settles with the handler, or as soon as it is aborted, whether or not it heeds its signal. */
  private attempt(job: Job<unknown>, read: ReadJob): Promise<unknown> {
    if (this.stopping) throw new JobsStoppedError();
    job.signal.throwIfAborted();
    const controller = new AbortController();
    const { timeout, identity } = read.definition;
    const timers: NodeJS.Timeout[] = [];
    let onClaimLost: (() => void) | undefined;
    return new Promise((resolve, reject) => {
      const abort = (reason: Error): void => {
        reject(reason);
        controller.abort(reason);
      };
      const watchClaim = (): void => {
        onClaimLost = () => abort(job.signal.reason as Error);
        if (job.signal.aborted) onClaimLost();
        else job.signal.addEventListener('abort', onClaimLost);
      };
      timers.push(
        setTimeout(() => abort(new JobTimeoutError(identity.name, timeout)), timeout),
        setTimeout(watchClaim, WATCH_CLAIM_AFTER_MS),
      );
      const handling = this.dispatch(job, read, controller.signal).then(resolve, reject);
      this.running.set(
        abort,
        handling.then(() => this.running.delete(abort)),
      );
    }).finally(() => {
      timers.forEach(clearTimeout);
      if (onClaimLost) job.signal.removeEventListener('abort', onClaimLost);
    });
  }

  private async dispatch(row: Job<unknown>, read: ReadJob, signal: AbortSignal): Promise<unknown> {
    const { trace, ...stored } = read.context;
    const { plan } = read.definition;
    const { restoreContext } = this.settings.options;
    const job = { id: row.id, attempt: attemptOf(row), queue: row.name };
    const handle = (): Promise<unknown> =>
      this.context.withLocal(JOB_ENTRY, { job, handler: plan.handler, signal }, () =>
        plan.run(read.message),
      );
    const restored = async (): Promise<unknown> => {
      const { tenant, principal, correlationId } = {
        ...stored,
        ...(await restoreContext!(stored)),
      };
      return this.context.run({ tenant, principal, correlationId }, handle);
    };
    const run = restoreContext ? restored : handle;
    const correlationId = stored.correlationId ?? job.id;
    return this.context.run({ ...stored, correlationId, job, signal }, () =>
      trace && this.tracing ? this.tracing.resume(trace, run) : run(),
    );
  }

  /** pg-boss counts a job in one group, so beside `withoutOverlapping` the limit is this process's. */
  private localLimitOf(definition: JobDefinition): Slots | undefined {
    const { concurrency, withoutOverlapping } = definition.options;
    if (concurrency === undefined || !withoutOverlapping) return undefined;
    if (!this.localLimits.has(definition)) this.localLimits.set(definition, new Slots(concurrency));
    return this.localLimits.get(definition);
  }

  private logged(job: Job<unknown>, what: string, outcome: Outcome & { error: Failure }): Outcome {
    const { message, stack } = outcome.error;
    const frames = stack?.slice(stack.search(/\n\s+at |$/));
    this.logger.error(`Job ${job.id} ${what}: ${JSON.stringify(message)}`, frames);
    return outcome;
  }
}

type Failure = ReturnType<typeof describeError>;

function failure(
  error: unknown,
  job: JobDefinition,
  retries: number,
): Outcome & { error: Failure } {
  if (isRefusal(error)) return { status: 'refused', error: describeError(error) };
  // pg-boss counts its back-off in whole seconds.
  const retryIn =
    job.backoff % 1000 === 0
      ? undefined
      : Math.ceil(Math.min(maxBackoffOf(job), job.backoff * 2 ** retries * (1 + Math.random())));
  return { status: 'failed', error: describeError(error), retryIn };
}
