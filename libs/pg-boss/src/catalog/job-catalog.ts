import type { Type } from '@nestjs/common';
import {
  messageNameOf,
  PayloadCodec,
  UnreadablePayloadError,
  type MediatorPlans,
  type MessageIdentity,
  type Plan,
} from 'nestjs-mediator';
import type { Envelope } from '../format/envelope.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { canRunAsJob, type JobOptions, jobOptionsOf } from './decorators.js';

const OWN_MESSAGE = /^mediator\.(job-failed$|owned-job-|saga-)/;

/** A handler or durable subscriber as a kind of job. */
export class JobDefinition {
  readonly options: JobOptions<object>;
  readonly queue: string;
  readonly attempts: number;
  readonly backoff: number;
  readonly timeout: number;
  readonly subscriber: string | undefined;
  readonly type: Type<object>;
  readonly identity: MessageIdentity;
  private readonly codec: PayloadCodec;

  constructor(
    readonly plan: Plan,
    maxBytes: number | undefined,
  ) {
    this.options = jobOptionsOf(plan);
    this.queue = this.options.queue ?? 'default';
    this.attempts = this.options.attempts ?? 5;
    this.backoff = this.options.backoff ?? 1_000;
    this.timeout = this.options.timeout ?? 15 * 60_000;
    this.subscriber = plan.subscription?.name;
    this.type = plan.message as Type<object>;
    this.identity = messageNameOf(this.type)!;
    // The app's limit is for its own messages. A long stack must not keep a failure from being told.
    const limit = OWN_MESSAGE.test(this.identity.name) ? undefined : maxBytes;
    this.codec = new PayloadCodec({ classes: this.identity.classes, maxBytes: limit });
  }

  encode(message: object): unknown {
    return this.codec.encode(message, this.type);
  }

  decode({ payload, version, scheduled }: Envelope): object {
    if (scheduled) return new this.type();
    const { name, version: current, upcast } = this.identity;
    if (version > current || (version < current && !upcast)) {
      throw new UnreadablePayloadError(
        `The job holds version ${version} of "${name}", and this worker has version ${current}. ` +
          (version > current ? 'Upgrade the workers' : 'Give its @MessageName an upcast function') +
          ', then retry the job.',
      );
    }
    const message =
      version === current
        ? this.codec.decode(payload, this.type)
        : this.codec.decodeOlder(payload, this.type, (fields) => upcast!(fields, version));
    if (Object.getPrototypeOf(message ?? {}) === this.type.prototype) return message as object;
    throw new UnreadablePayloadError(`The job's payload is not a ${this.type.name}.`);
  }
}

/** The kinds of job that this app has, by the names under which they are stored. */
export class JobCatalog {
  private definitions = new Map<string, JobDefinition>();
  private planCount = 0;

  constructor(
    private readonly plans: MediatorPlans,
    private readonly settings: JobsSettings,
  ) {}

  async all(): Promise<JobDefinition[]> {
    const plans = await this.plans.all();
    // A lazily loaded module adds plans, and nothing takes any away.
    if (plans.length === this.planCount) return [...this.definitions.values()];
    const definitions = new Map<string, JobDefinition>();
    for (const plan of plans.filter(canRunAsJob)) {
      const key = keyOf(plan.name, plan.subscription?.name);
      const known = this.definitions.get(key);
      definitions.set(key, known ?? new JobDefinition(plan, this.settings.options.maxPayloadBytes));
    }
    this.definitions = definitions;
    this.planCount = plans.length;
    return [...definitions.values()];
  }

  async find(name: string, subscriber: string | undefined): Promise<JobDefinition | undefined> {
    const key = keyOf(name, subscriber);
    // A module may have been loaded lazily since the last look.
    if (!this.definitions.has(key)) await this.all();
    return this.definitions.get(key);
  }
}

function keyOf(name: string, subscriber: string | undefined): string {
  return JSON.stringify([name, subscriber]);
}
