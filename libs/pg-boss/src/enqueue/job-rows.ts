import { createHash } from 'node:crypto';
import { canonicalTenant, type EnqueueOptions, type Tenant, shown } from 'nestjs-mediator';
import type { JobInsert } from 'pg-boss';
import type { JobDefinition } from '../catalog/job-catalog.js';
import { InvalidJobError } from '../errors.js';
import { FORMAT, type Envelope, type StoredOwner } from '../format/envelope.js';
import { JobContextCodec, type JobContext } from '../format/job-context.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { DAY, tag } from '../options/option-rules.js';
import type { UniqueClaim } from './unique-keys.js';

const MAX_BACKOFF = 3_600_000;

/** A job as pg-boss takes it. */
export interface JobRow {
  readonly queue: string;
  readonly data: Envelope;
  readonly options: Omit<JobInsert, 'data'>;
  readonly unique?: Omit<UniqueClaim, 'jobId' | 'queue'>;
}

/** What a row takes from its kind of job. */
export type RowSource = Pick<
  JobDefinition,
  'identity' | 'subscriber' | 'queue' | 'options' | 'attempts' | 'backoff' | 'timeout' | 'encode'
> & { readonly plan: Pick<JobDefinition['plan'], 'handler'> };

/** Turns a message and its options into a row. A `delay` is left to the caller, who knows the time. */
export class JobRows {
  private readonly contexts = new JobContextCodec();

  constructor(private readonly settings: JobsSettings) {}

  build(
    job: RowSource,
    message: object,
    context: JobContext,
    given: EnqueueOptions,
    owner?: StoredOwner,
  ): JobRow {
    const { priority, runAt } = given;
    const { lostAfter, retention } = this.settings;
    const payload = job.encode(message);
    const lock = lockOf(job, message);
    const unique = uniqueOf(job, message, context, given, payload);
    const data: Envelope = {
      format: FORMAT,
      name: job.identity.name,
      version: job.identity.version,
      subscriber: job.subscriber,
      payload,
      context: this.contexts.encode(context),
      tags: tagsOf(job, message),
      priority,
      owner,
      lock: lock && digest(levelsOf(canonicalTenant(context.tenant)), lock),
      uniqueKey: unique?.holdFor === undefined ? unique?.key : undefined,
    };
    const options: JobRow['options'] = {
      priority: priority ?? 0,
      startAfter: runAt?.toISOString(),
      retryLimit: job.attempts - 1,
      retryDelay: seconds(job.backoff),
      ...(job.backoff > 0 && { retryBackoff: true, retryDelayMax: seconds(maxBackoffOf(job)) }),
      // The worker enforces the timeout from when the handler starts, and heartbeats find a dead
      // worker. pg-boss counts from the fetch, so its own limit is only a last resort.
      expireInSeconds: seconds(job.timeout + DAY),
      heartbeatSeconds: seconds(lostAfter),
      retentionSeconds: seconds(365 * DAY),
      deleteAfterSeconds: seconds(Math.max(retention.completed, retention.failed)),
      ...groupOf(job, lock, context, owner),
    };
    const queue = given.queue ?? job.queue;
    if (unique && owner) {
      throw new InvalidJobError(
        `${job.plan.handler.name} has a unique key, and a saga cannot leave out a duplicate. ` +
          'Remove the key, or have the saga enqueue a command that enqueues this one.',
      );
    }
    return { queue, data, options, unique };
  }
}

export function maxBackoffOf({ backoff }: { readonly backoff: number }): number {
  return Math.max(backoff, MAX_BACKOFF);
}

function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}

function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}

/** Keys belong to one kind of job in one tenant, so no tenant can hold up or see another's. */
function scopedKey(job: RowSource, { tenant }: JobContext, key: unknown): string {
  return keyIn(job, canonicalTenant(tenant), key);
}

function keyIn(job: RowSource, tenant: Tenant | undefined, key: unknown): string {
  return digest(job.subscriber ? [job.subscriber] : job.identity.name, levelsOf(tenant), key);
}

function levelsOf(tenant: Tenant | undefined): [string, unknown][] {
  return sortedEntries(tenant ?? {}).filter(([, value]) => value !== undefined);
}

function sortedEntries(fields: object): [string, unknown][] {
  return Object.entries(fields).sort(([a], [b]) => (a < b ? -1 : 1));
}

/** Equal messages may have got their fields in another order. */
function inKeyOrder(json: unknown): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(inKeyOrder);
  return Object.fromEntries(sortedEntries(json).map(([key, value]) => [key, inKeyOrder(value)]));
}

function keyFrom(job: RowSource, option: string, key: unknown): string {
  if (typeof key === 'string' && key !== '') return key;
  throw new InvalidJobError(
    `@Job({ ${option} }) on ${job.plan.handler.name} gave ${key === '' ? 'an empty string' : typeof key}. ` +
      'Return a string that is not empty.',
  );
}

function uniqueOf(
  job: RowSource,
  message: object,
  context: JobContext,
  given: EnqueueOptions,
  payload: unknown,
): JobRow['unique'] {
  const { uniqueKey, uniqueFor: holdFor } = job.options;
  const key = given.uniqueKey ?? (typeof uniqueKey === 'function' ? uniqueKey(message) : uniqueKey);
  if (key === undefined && (holdFor === undefined || uniqueKey !== undefined)) return undefined;
  const value = key === undefined ? [job.identity.name, payload] : keyFrom(job, 'uniqueKey', key);
  const [scoped, asGiven] = [
    scopedKey(job, context, inKeyOrder(value)),
    keyIn(job, context.tenant, value),
  ];
  return { key: scoped, holdFor, ...(asGiven !== scoped && { formerKey: asGiven }) };
}

/** The key of `withoutOverlapping`. With a `concurrency` of 1, no job needs one. */
function lockOf(job: RowSource, message: object): string | true | undefined {
  const { withoutOverlapping: lock, concurrency } = job.options;
  if (lock === false || concurrency === 1) return undefined;
  return typeof lock === 'function' ? keyFrom(job, 'withoutOverlapping', lock(message)) : lock;
}

/** pg-boss limits how many jobs of a group are active. A tier is named for its limit. */
function groupOf(
  job: RowSource,
  lock: string | true | undefined,
  context: JobContext,
  owner: StoredOwner | undefined,
): Pick<JobInsert, 'group'> {
  const { withoutOverlapping, concurrency } = job.options;
  // Waiting for their turn in the queue, the steps of one slow process take up no slot.
  if (owner && owner.subscriber === job.subscriber && !withoutOverlapping) {
    return { group: { id: scopedKey(job, context, [owner.key]) } };
  }
  if (lock === undefined) {
    if (concurrency === undefined) return {};
    return { group: { id: scopedKey(job, {}, null), tier: String(concurrency) } };
  }
  return { group: { id: scopedKey(job, context, lock) } };
}

function tagsOf(job: RowSource, message: object): readonly string[] | undefined {
  const { tags } = job.options;
  if (tags === undefined) return undefined;
  const computed = [tags]
    .flat()
    .flatMap((each) => (typeof each === 'function' ? each(message) : each));
  const wanted = computed.map(tag).find(Boolean);
  if (!wanted) return computed;
  throw new InvalidJobError(
    `@Job({ tags }) on ${job.plan.handler.name}: a tag must be ${wanted}, but got ${shown(computed.find(tag))}.`,
  );
}
