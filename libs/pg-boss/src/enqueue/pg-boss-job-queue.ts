import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import {
  JobQueue,
  OwnedJobEnded,
  type JobTracing,
  type EnqueueOptions,
  type EnqueueResult,
  type JobOwner,
  type JobRequest,
  type MediatorContext,
  type SqlConnection,
} from 'nestjs-mediator';
import type { JobCatalog, JobDefinition } from '../catalog/job-catalog.js';
import { storedEvents } from '../catalog/job-failed.js';
import { InvalidJobError } from '../errors.js';
import type { StoredOwner } from '../format/envelope.js';
import {
  DAY,
  matching,
  problemsIn,
  queueName,
  wholeNumber,
  type Rule,
} from '../options/option-rules.js';
import type { JobStore } from '../storage/job-store.js';
import { epochMs, jobNow, queueAsOfNow } from '../storage/job-table-internals.js';
import type { JobRow, JobRows } from './job-rows.js';
import type { UniqueJobs } from './unique-jobs.js';

const MAX_FLOW_SIZE = 10_000;
const MAX_DELAY = 3_650 * DAY;

const FLOW_RULES: Record<string, Rule> = {
  delay: (value) =>
    typeof value === 'number' && value >= 0 && value <= MAX_DELAY
      ? undefined
      : `a number of ms from 0 to ${MAX_DELAY}`,
  runAt: (value) =>
    types.isDate(value) && value.getTime() >= 0 && value.getTime() <= Date.now() + MAX_DELAY
      ? undefined
      : 'a valid Date, at most ten years ahead',
  queue: queueName,
  priority: wholeNumber(-(2 ** 31), 2 ** 31 - 1),
};
const ENQUEUE_RULES = { ...FLOW_RULES, uniqueKey: matching(/./s, 'a string that is not empty') };

/** Stores jobs in pg-boss, in the app's open transaction if there is one. */
export class PgBossJobQueue extends JobQueue {
  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly rows: JobRows,
    private readonly uniqueJobs: UniqueJobs,
    private readonly context: MediatorContext,
    private readonly tracing?: JobTracing,
  ) {
    super();
  }

  async enqueue(job: JobRequest, { owner, ...options }: EnqueueOptions): Promise<EnqueueResult> {
    if (storedEvents.has(job.message)) return { id: '', duplicate: true };
    const { transaction } = this.store;
    const given = checked('enqueue', options, ENQUEUE_RULES);
    const [result] = await this.storing([job], { ...given, owner }, async ([row]) => [
      await (row!.unique ? this.uniqueJobs.add(transaction, row!) : this.insert(transaction, row!)),
    ]);
    return result!;
  }

  enqueueChain(jobs: readonly JobRequest[], options: EnqueueOptions): Promise<EnqueueResult[]> {
    return this.flow('enqueueChain', jobs, options, (index, ids) =>
      ids.slice(Math.max(0, index - 1), index),
    );
  }

  enqueueBatch(
    jobs: readonly JobRequest[],
    then: JobRequest | undefined,
    options: EnqueueOptions,
  ): Promise<EnqueueResult[]> {
    return this.flow('enqueueBatch', then ? [...jobs, then] : jobs, options, (index, ids) =>
      index === jobs.length ? ids.slice(0, index) : [],
    );
  }

  override async checkOwned({ plan, message }: JobRequest, owner: JobOwner): Promise<void> {
    const job = await this.catalog.find(plan.name, plan.subscription?.name);
    this.rows.build(job!, message, {}, {}, await this.stored(owner));
  }

  private async insert(db: SqlConnection | undefined, row: JobRow): Promise<EnqueueResult> {
    const id = randomUUID();
    const { queue, options, data } = row;
    await this.store.boss.insert(queue, [{ ...options, id, data }], { db });
    // An owner takes its events as they were published, and its timers as they fell due.
    if (db && data.owner && (data.owner.role === 'event' || options.startAfter)) {
      await queueAsOfNow(db, this.store.schema, queue, id);
    }
    return { id, duplicate: false };
  }

  private async flow(
    method: string,
    jobs: readonly JobRequest[],
    options: EnqueueOptions,
    waitsFor: (index: number, ids: string[]) => string[],
  ): Promise<EnqueueResult[]> {
    if (jobs.length > MAX_FLOW_SIZE) {
      throw new InvalidJobError(`${method}() takes up to ${MAX_FLOW_SIZE} commands. Split them.`);
    }
    const { transaction } = this.store;
    return this.storing(jobs, checked(method, options, FLOW_RULES), (rows) => {
      const unique = jobs[rows.findIndex((row) => row.unique)];
      if (unique) {
        throw new InvalidJobError(
          `${unique.plan.handler.name} has a unique key, and ${method}() cannot leave out a duplicate. ` +
            'Enqueue that command on its own.',
        );
      }
      return this.insertFlow(transaction, rows, waitsFor);
    });
  }

  private async insertFlow(
    transaction: SqlConnection | undefined,
    rows: readonly JobRow[],
    waitsFor: (index: number, ids: string[]) => string[],
  ): Promise<EnqueueResult[]> {
    const ids = rows.map(() => randomUUID());
    const parents = ids.map((_, index) => waitsFor(index, ids));
    const awaited = new Set(parents.flat());
    const flow = rows.map(({ queue, data, options: rest }, index) => ({
      ref: ids[index]!,
      name: queue,
      data: awaited.has(ids[index]!) ? { ...data, hasDependents: true } : data,
      options: { ...rest, id: ids[index] },
      dependsOn: parents[index],
    }));

    const { boss } = this.store;
    if (awaited.size > 0) {
      await boss.flow(flow, { db: transaction });
    } else if (flow.length > 0) {
      // pg-boss takes no flow that has no dependency.
      await this.store.atomically(transaction, async (db) => {
        for (const queue of new Set(flow.map((job) => job.name))) {
          const members = flow.filter((job) => job.name === queue);
          const inserts = members.map((job) => ({ ...job.options, data: job.data }));
          await boss.insert(queue, inserts, { db });
        }
      });
    }
    return ids.map((id) => ({ id, duplicate: false }));
  }

  /** Turns the jobs into rows for `insert`, within the producer's span, and announces them. */
  private async storing(
    requests: readonly JobRequest[],
    options: EnqueueOptions,
    insert: (rows: JobRow[]) => Promise<EnqueueResult[]>,
  ): Promise<EnqueueResult[]> {
    const jobs: JobDefinition[] = [];
    for (const { plan } of requests) {
      const job = await this.catalog.find(plan.name, plan.subscription?.name);
      if (!job || job.type !== plan.message) {
        throw new InvalidJobError(
          `No worker could run ${plan.message?.name} as a job. It needs a @CommandHandler or a ` +
            'durable subscriber that names its class.',
        );
      }
      jobs.push(job);
    }
    const owner = options.owner && (await this.stored(options.owner));
    // A notice goes where its owner's code is known to run.
    const given = jobs[0]?.type === OwnedJobEnded ? { ...options, queue: owner?.queue } : options;
    const run = async (): Promise<EnqueueResult[]> => {
      const { tenant, principal, correlationId } = this.context;
      const context = { tenant, principal, correlationId, trace: this.tracing?.capture() };
      const rows = jobs.map((job, index) =>
        this.rows.build(job, requests[index]!.message, context, given, owner),
      );
      const results = await insert(await this.prepare(rows, options));
      await this.announce(rows.filter((_, index) => !results[index]!.duplicate));
      return results;
    };
    if (!this.tracing) return run();
    const targets = jobs.map(({ identity: { name }, subscriber, queue }) => ({
      name,
      subscriber,
      queue: given.queue ?? queue,
    }));
    // A provider that does not extend `JobTracing` has only the abstract methods.
    return this.tracing.enqueue ? this.tracing.enqueue(targets, run) : run();
  }

  private async stored({ plan, ...owner }: JobOwner): Promise<StoredOwner> {
    const subscriber = plan.subscription!.name!;
    const { queue } = (await this.catalog.find(plan.name, subscriber))!;
    return { ...owner, subscriber, queue };
  }

  private async prepare(rows: JobRow[], options: EnqueueOptions): Promise<JobRow[]> {
    await this.store.open();
    for (const queue of new Set(rows.map((row) => row.queue))) await this.store.ensureQueue(queue);
    if (!options.delay) return rows;
    const startAfter = new Date((await this.now()) + options.delay).toISOString();
    return rows.map((row) => ({ ...row, options: { ...row.options, startAfter } }));
  }

  /** Asked outside the open transaction, in which the time stays that of its `BEGIN`. */
  private async now(): Promise<number> {
    const { db, schema } = this.store;
    const { rows } = await db.executeSql(`select ${epochMs(jobNow(schema))} as now`);
    return Number((rows[0] as { now: string }).now);
  }

  private announce(rows: readonly JobRow[]): Promise<void> {
    const queues = new Set(rows.map((row) => row.queue));
    return this.context.afterCommit(() => queues.forEach((queue) => this.store.announce(queue)));
  }
}

function checked(
  method: string,
  options: EnqueueOptions,
  rules: Record<string, Rule>,
): EnqueueOptions {
  const problems = problemsIn(options, rules);
  if (options.delay !== undefined && options.runAt !== undefined) {
    problems.push('delay and runAt say the same thing twice. Give one.');
  }
  if (problems.length > 0) throw new InvalidJobError(`${method}(): ${problems.join(' ')}`);
  return options.delay ? { ...options, delay: Math.ceil(options.delay) } : options;
}
