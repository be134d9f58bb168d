import { Inject, Injectable } from '@nestjs/common';
import type { StoredMessage } from 'nestjs-mediator';
import { SagaStepBlockedError } from '../errors.js';
import { SETTINGS, type Settings } from '../options.js';
import type { Instance } from '../storage/instance.js';
import { ago, SagaDatabase } from '../storage/saga-database.js';
import { States } from '../storage/states.js';
import { SagaJobs } from './saga-jobs.js';

/** Keeps the events that come before a locked instance's start, and delivers them after it. */
@Injectable()
export class EarlyEvents {
  constructor(
    @Inject(SagaDatabase) private readonly db: SagaDatabase,
    @Inject(SagaJobs) private readonly jobs: SagaJobs,
    @Inject(States) private readonly states: States,
    @Inject(SETTINGS) private readonly settings: Settings,
  ) {}

  async keep(instance: Instance, event: StoredMessage): Promise<void> {
    const { maxEarlyEvents } = this.settings;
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

  /** One at a time, so that they keep their order, and ahead of the events that came after them. */
  async deliverNext(instance: Instance): Promise<void> {
    const { record } = instance;
    if (!record.hasEarlyEvents || record.phase === 'unstarted') return;
    const first = `position = (select min(position) from ${this.db.earlyEvents} where instance_id = $1)`;
    while (record.phase === 'running') {
      const [event] = await this.take(instance, first);
      if (!event) break;
      const plan = await this.jobs.plan(event.name, instance.saga);
      if (plan) {
        const message = this.states.decode(event, plan.message!);
        await this.jobs.store(instance, 'early', plan, message, { priority: 1 });
        return;
      }
      instance.note('dropped', event.name, 'The saga has no method for it.');
    }
    if (record.phase !== 'running') await this.take(instance, 'true');
    delete record.hasEarlyEvents;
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
