import {
  ACROSS_TENANTS,
  canonicalTenant,
  Jobs,
  type JobStatus,
  type MediatorContext,
  type QueueStats,
  type SqlConnection,
  type Tenant,
} from 'nestjs-mediator';
import type { JobCatalog } from '../catalog/job-catalog.js';
import { InvalidJobError } from '../errors.js';
import { JobContextCodec } from '../format/job-context.js';
import type { JobStore } from '../storage/job-store.js';
import { awaitReceipt } from '../storage/receipts.js';
import { countJobs, lockWaiting, selectJob, type StoredJob } from './job-queries-internals.js';
import { fieldsOf, isUuid, toStatus } from './stored-job.js';

/** `WHOLE_TENANT`, as the value of an inner level. */
const EVERY = '*';

export class PgBossJobs extends Jobs {
  private readonly contexts = new JobContextCodec();

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly context: MediatorContext,
  ) {
    super();
  }

  async get(id: string): Promise<JobStatus | undefined> {
    const job = await this.find(this.store.transaction, id);
    return job && toStatus(job);
  }

  async cancel(id: string): Promise<boolean> {
    const { store } = this;
    const { transaction } = store;
    const job = await this.find(transaction, id);
    if (!job || toStatus(job).state !== 'waiting') return false;
    return store.atomically(transaction, async (db) => {
      const locked = await lockWaiting(db, store.schema, job.queue, job.id);
      const own = locked.find((each) => each.id === job.id);
      if (!own) return false;
      // A lost worker's job may wait again though its attempt has committed.
      if (own.claimedOn && (await awaitReceipt(db, store.schema, job))) return false;
      for (const queue of new Set(locked.map((each) => each.queue))) {
        const ids = locked.filter((each) => each.queue === queue).map((each) => each.id);
        await store.boss.cancel(queue, ids, { db });
      }
      return true;
    });
  }

  async stats(): Promise<QueueStats[]> {
    await this.store.open();
    const counts = await countJobs(this.store.db, this.store.schema);
    return counts.map(({ queue, waiting, running, failed, age, paused }) => ({
      queue,
      waiting: Number(waiting),
      running: Number(running),
      failed: Number(failed),
      oldestDueAge: Math.max(0, Number(age)),
      paused: paused === 'true',
    }));
  }

  async pause(queue: string): Promise<void> {
    await this.assertQueue('pause', queue);
    await this.store.boss.pauseQueue(queue);
  }

  async resume(queue: string): Promise<void> {
    await this.assertQueue('resume', queue);
    await this.store.boss.resumeQueue(queue);
    this.store.announce(queue);
  }

  private async find(db: SqlConnection | undefined, id: string): Promise<StoredJob | undefined> {
    if (!isUuid(id)) return undefined;
    await this.store.open();
    const job = await selectJob(db ?? this.store.db, this.store.schema, id);
    return job && this.isVisible(job) ? job : undefined;
  }

  private isVisible({ data }: StoredJob): boolean {
    const { tenant } = this.context;
    if (!tenant && this.context.local(ACROSS_TENANTS)) return true;
    let owner: Tenant | undefined;
    try {
      owner = this.contexts.decode(fieldsOf(data).context).tenant;
    } catch {
      // A job that does not say whose it is belongs to nobody.
      return false;
    }
    return tenant && owner
      ? reaches(canonicalTenant(tenant), canonicalTenant(owner))
      : !tenant && !owner;
  }

  /** A queue that a handler declares can be paused before any process has used it. */
  private async assertQueue(method: string, queue: string): Promise<void> {
    const declared = (await this.catalog.all()).map((job) => job.queue);
    await this.store.open();
    const known = new Set([...(await this.store.queueNames()), ...declared]);
    if (known.has(queue)) return this.store.ensureQueue(queue);
    throw new InvalidJobError(
      `Jobs.${method}: there is no queue ${JSON.stringify(queue)}. ` +
        (known.size > 0 ? `Use one of: ${[...known].sort().join(', ')}.` : 'The app has none.'),
    );
  }
}

/** As with a scoped row, each level that the job has must be the context's. */
function reaches(tenant: Tenant, owner: Tenant): boolean {
  return (
    tenant.id === owner.id &&
    Object.entries(owner).every(([level, id]) => tenant[level] === id || tenant[level] === EVERY)
  );
}
