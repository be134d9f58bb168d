import { Inject, Injectable, Logger } from '@nestjs/common';
import type { JobRequest, StoredMessage } from 'nestjs-mediator';
import { SagaStepBlockedError } from '../errors.js';
import { SETTINGS, type Settings } from '../options.js';
import type { Instance } from '../storage/instance.js';
import { InstanceStore } from '../storage/instance-store.js';
import { ago, SagaDatabase } from '../storage/saga-database.js';
import { States } from '../storage/states.js';
import { SagaJobs } from './saga-jobs.js';

/** Keeps the events that come before a locked instance's start, and delivers them after it. */
@Injectable()
export class EarlyEvents {
  private readonly logger = new Logger('Sagas');

  constructor(
    @Inject(InstanceStore) private readonly store: InstanceStore,
    @Inject(SagaDatabase) private readonly db: SagaDatabase,
    @Inject(SagaJobs) private readonly jobs: SagaJobs,
    @Inject(States) private readonly states: States,
    @Inject(SETTINGS) private readonly settings: Settings,
  ) {}

  async keep(instance: Instance, event: StoredMessage): Promise<void> {
    const { maxEarlyEvents } = this.settings;
    await this.checkTenant(instance, event);
    await this.dropExpired(instance);
    const kept = await this.db.query(
      `insert into ${this.db.earlyEvents} (instance_id, event) select $1::uuid, $2::text::json
       where (select count(*) from ${this.db.earlyEvents} where instance_id = $1::uuid) < $3
       returning '1' as row`,
      [instance.id, JSON.stringify(event), maxEarlyEvents],
    );
    instance.record.hasEarlyEvents = true;
    if (kept.length > 0) return;
    throw new SagaStepBlockedError(
      `The instance ${JSON.stringify(instance.key)} of "${instance.saga}" has not started, and holds ${maxEarlyEvents} ` +
        'early events. Start it, or raise maxEarlyEvents, then retry the job.',
    );
  }

  /** The time does not count against the events of an instance whose start awaits a retry. */
  async dropExpired(instance: Instance): Promise<void> {
    if (!instance.record.hasEarlyEvents || instance.row.status === 'stuck') return;
    const dropped = await this.take(
      instance,
      `kept_at < ${ago('$2')}`,
      this.settings.keepEarlyEventsFor,
    );
    for (const { name } of dropped) instance.note('dropped', name, 'The start came too late.');
  }

  /**
   * One at a time, so that they keep their order, and ahead of the events that came after them. One
   * that this build cannot read is left to a job of its own, which `isResumed`.
   */
  async deliverNext(instance: Instance, isResumed = false): Promise<void> {
    const { id, record } = instance;
    if (!record.hasEarlyEvents || record.phase === 'unstarted') return;
    if (record.phase !== 'running') await this.take(instance, 'true');
    const [next] = await this.db.query<{ position: number; event: StoredMessage }>(
      `select row_to_json(e)::text as row from ${this.db.earlyEvents} e
       where instance_id = $1 order by position limit 1`,
      [id],
    );
    if (!next) {
      delete record.hasEarlyEvents;
      return;
    }
    const job = await this.read(instance, next.event).catch((error: unknown) => {
      if (isResumed) throw error;
    });
    if (!job) return this.jobs.resume(instance, next.event.name);
    await this.take(instance, 'position = $2', next.position);
    await this.jobs.store(instance, 'early', job.plan, job.message, { priority: 1 });
  }

  /** An event in the wrong tenant looks like an early one, and would wait for ever in silence. */
  private async checkTenant(instance: Instance, event: StoredMessage): Promise<void> {
    const near = await this.store.nearMiss(instance);
    if (!near) return;
    const own = instance.row.tenant;
    const [given, wanted] = [own, near].map((tenant) => {
      const levels = Object.keys(tenant).sort();
      return levels.length > 0 ? `a tenant with { ${levels.join(', ')} }` : 'no tenant';
    });
    const subject = `The event "${event.name}" for ${JSON.stringify(instance.key)} of "${instance.saga}"`;
    if (given !== wanted) {
      throw new SagaStepBlockedError(
        `${subject} was published with ${given}, but the running instance of that key has ${wanted}. ` +
          'Publish it in the tenant that started the instance.',
      );
    }
    // Two namespaces of one tenant may well use the same key, so this is no refusal.
    const changed = Object.keys(own).filter((level) => own[level] !== near[level]);
    this.logger.warn(
      `${subject} waits for a start, though that key is running in this tenant with another ${changed.join(' and ')}. ` +
        'Each field of a tenant is a level that keeps instances apart, so keep a value that changes off the tenant.',
    );
  }

  private async read({ saga }: Instance, event: StoredMessage): Promise<JobRequest> {
    const plan = await this.jobs.plan(event.name, saga);
    if (plan) return { plan, message: this.states.decode(event, plan.message!) };
    throw new SagaStepBlockedError(
      `An instance of "${saga}" has kept the event "${event.name}", for which this worker has no method. ` +
        'Put @On for it on one, which may be empty, then retry the job.',
    );
  }

  private take(
    { id }: Instance,
    condition: string,
    ...values: unknown[]
  ): Promise<StoredMessage[]> {
    return this.db.query(
      `delete from ${this.db.earlyEvents} where instance_id = $1 and ${condition} returning event::text as row`,
      [id, ...values],
    );
  }
}
