import { types } from 'node:util';
import { Inject, Injectable } from '@nestjs/common';
import {
  ACROSS_TENANTS,
  type Class,
  MediatorContext,
  shown,
  UnreadablePayloadError,
} from 'nestjs-mediator';
import { sagaOfClass } from './declaring/decorators.js';
import { isKey, keyText } from './declaring/definition.js';
import { SagaAbort } from './declaring/messages.js';
import { SagaJobs } from './running/saga-jobs.js';
import { reasonFrom } from './running/step-context.js';
import { type SagaFilter, type SagaInstance, Sagas } from './sagas.js';
import type { Instance } from './storage/instance.js';
import { InstanceStore } from './storage/instance-store.js';
import { States } from './storage/states.js';

const STATUSES: readonly unknown[] = ['running', 'completed', 'aborting', 'aborted', 'stuck'];

const FILTER_RULES: Record<string, (value: unknown) => true | string> = {
  saga: () => true,
  key: () => true,
  status: (value) => STATUSES.includes(value) || `one of ${STATUSES.join(', ')}`,
  tenantId: (value) => typeof value === 'string' || 'a string',
  limit: (value) =>
    (Number.isInteger(value) && Number(value) >= 1 && Number(value) <= 1_000) ||
    'a whole number from 1 to 1,000',
  after(value) {
    const { saga, key, createdAt } = Object(value) as Partial<SagaInstance>;
    const isDate = types.isDate(createdAt) && /^\d/.test(createdAt.toJSON() ?? '');
    return (isKey(saga) && isKey(key) && isDate) || 'an instance from the previous page';
  },
};

@Injectable()
export class StoredSagas extends Sagas {
  constructor(
    @Inject(MediatorContext) private readonly context: MediatorContext,
    @Inject(InstanceStore) private readonly store: InstanceStore,
    @Inject(States) private readonly states: States,
    @Inject(SagaJobs) private readonly jobs: SagaJobs,
  ) {
    super();
  }

  async get<State>(saga: Class | string, given: unknown): Promise<SagaInstance<State> | undefined> {
    const [name, key] = [nameOf('get', saga), keyText(given)];
    const instance = isKey(key) ? await this.store.read(name, key) : undefined;
    return instance?.status && ((await this.show(instance)) as SagaInstance<State>);
  }

  async list(filter: SagaFilter = {}): Promise<SagaInstance[]> {
    if (typeof filter !== 'object' || filter === null) {
      throw new TypeError(`Sagas.list takes a filter object, but got ${shown(filter)}.`);
    }
    for (const [name, value] of Object.entries(filter)) {
      if (!Object.hasOwn(FILTER_RULES, name)) {
        const known = Object.keys(FILTER_RULES).join(', ');
        throw new TypeError(`Sagas.list has no filter ${name}. It takes ${known}.`);
      }
      const wanted = value === undefined || FILTER_RULES[name]!(value);
      if (wanted === true) continue;
      throw new TypeError(`Sagas.list: ${name} must be ${wanted}, but is ${shown(value)}.`);
    }
    const saga = filter.saga === undefined ? undefined : nameOf('list', filter.saga);
    const key = keyText(filter.key);
    if (key !== undefined && !isKey(key)) return [];
    const { tenant } = this.context;
    const within = !tenant && this.context.local(ACROSS_TENANTS) ? 'all' : tenant;
    const found = await this.store.list(within, {
      ...filter,
      saga,
      key,
      limit: filter.limit ?? 100,
    });
    return Promise.all(found.map((instance) => this.show(instance)));
  }

  async abort(saga: Class | string, given: unknown, reason: string): Promise<boolean> {
    const [name, key] = [nameOf('abort', saga), keyText(given)];
    const plan = await this.jobs.ownPlan(SagaAbort, name);
    if (!plan) {
      throw new TypeError(
        `Sagas.abort: the app has no saga "${name}". Add it to a module's providers.`,
      );
    }
    return isKey(key) && (await plan.run(new SagaAbort(key, reasonFrom(reason)))) === true;
  }

  private async show(instance: Instance): Promise<SagaInstance> {
    const { saga, key, record, row } = instance;
    const { state, unreadable } = await this.stateOf(instance);
    const [stuck] = record.stuck;
    const optional = {
      tenant: this.store.tenantOf(instance),
      error: stuck ? { ...stuck.error, jobId: stuck.jobId } : unreadable,
      reason: record.reason,
      startedBy: record.startedBy,
    };
    return {
      saga,
      key,
      status: instance.status!,
      state,
      ...Object.fromEntries(Object.entries(optional).filter(([, value]) => value !== undefined)),
      createdAt: new Date(row.created_at),
      timers: Object.fromEntries(record.timers.map(({ name, dueAt }) => [name, new Date(dueAt)])),
      history: record.history.map((entry) => ({ ...entry, at: new Date(entry.at) })),
    };
  }

  /** An operator must be able to see an instance just when its state cannot be read. */
  private async stateOf(
    instance: Instance,
  ): Promise<{ state?: unknown; unreadable?: SagaInstance['error'] }> {
    const saga = await this.jobs.definition(instance.saga);
    try {
      if (saga) return { state: this.states.read(saga, instance) };
      throw new UnreadablePayloadError(
        `The app has no saga "${instance.saga}" that could read the state.`,
      );
    } catch (error) {
      const {
        message = String(error),
        name,
        code,
      } = Object(error) as Partial<UnreadablePayloadError>;
      return { unreadable: { message, name, code } };
    }
  }
}

function nameOf(method: string, saga: Class | string): string {
  const name = typeof saga === 'function' ? sagaOfClass(saga)?.name : saga;
  if (isKey(name)) return name;
  throw new TypeError(
    `Sagas.${method} needs a class that has @Saga, or a saga's name, but got ${shown(saga)}.`,
  );
}
