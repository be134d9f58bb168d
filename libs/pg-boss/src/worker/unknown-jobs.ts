import { Logger } from '@nestjs/common';
import { FORMAT } from '../envelope.js';
import type { JobCatalog } from '../job-catalog.js';
import type { JobsSettings } from '../jobs-options.js';
import { signatureOf, type FetchedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { readersSeenWithin, touchReader, type Reader } from '../storage/readers.js';

/**
 * Leaves a job that this build cannot read to a build that can. Such a job fails only when it has
 * been due for `failUnknownAfter`, and no worker that knows it was alive in that time.
 */
export class UnknownJobs {
  private readonly logger = new Logger('Jobs');
  /** For each queue, the signatures that were met there, and whether no worker knows them. */
  private readonly met = new Map<string, Map<string, boolean>>();

  constructor(
    private readonly store: JobStore,
    private readonly catalog: JobCatalog,
    private readonly settings: JobsSettings,
  ) {}

  in(queue: string): { unknown: string[]; orphaned: string[] } {
    const met = [...(this.met.get(queue) ?? [])];
    return {
      unknown: met.map(([signature]) => signature),
      orphaned: met.filter(([, orphaned]) => orphaned).map(([signature]) => signature),
    };
  }

  /** For a job that could not be read: whether it goes back to the queue. */
  async leaves({ id, queue, data, isOverdue }: FetchedRow): Promise<boolean> {
    const signature = signatureOf(data);
    // A module may have been loaded lazily since the last refresh.
    if (!isWellFormed(signature) || knows(await this.describe(), signature)) return false;
    if (isOverdue && isOrphaned(await this.readers(), queue, signature)) return false;
    const met = this.met.get(queue) ?? new Map<string, boolean>();
    if (!met.has(signature)) {
      const { name, version } = data as { name?: unknown; version?: unknown };
      this.logger.warn(
        `Job ${id} (${JSON.stringify(name)}, version ${JSON.stringify(version)}) is unknown to this worker, which leaves such jobs to others. ` +
          `They fail after ${this.settings.worker!.failUnknownAfter} ms with no worker that knows them.`,
      );
    }
    this.met.set(queue, met.set(signature, false));
    return true;
  }

  /** Tells the others what this build knows, and learns what they do. Resolves to the queues to look at again. */
  async refresh(): Promise<string[]> {
    const own = await this.describe();
    await touchReader(this.store.db, this.store.schema, own);
    if (this.met.size === 0) return [];
    const readers = await this.readers();
    const changed: string[] = [];
    for (const [queue, met] of this.met) {
      for (const signature of met.keys()) {
        if (knows(own, signature)) met.delete(signature);
        else met.set(signature, isOrphaned(readers, queue, signature));
        if (met.get(signature) !== false) changed.push(queue);
      }
    }
    return changed;
  }

  private readers(): Promise<Reader[]> {
    const { db, schema } = this.store;
    return readersSeenWithin(db, schema, this.settings.worker!.failUnknownAfter);
  }

  private async describe(): Promise<Reader> {
    const jobs = (await this.catalog.all()).map(({ identity, subscriber }) => ({
      name: identity.name,
      subscriber,
      oldest: identity.upcast ? 1 : identity.version,
      newest: identity.version,
    }));
    return { format: FORMAT, queues: this.settings.worker!.queues, jobs };
  }
}

type Signature = [format: number, name: string, subscriber: string | null, version: number];

/** Whether any release could have written the job. */
function isWellFormed(signature: string): boolean {
  const [format, name, subscriber, version] = JSON.parse(signature) as unknown[];
  if (typeof format === 'number' && format > FORMAT) return true;
  const named = typeof name === 'string' && (subscriber === null || typeof subscriber === 'string');
  return format === FORMAT && named && Number.isInteger(version);
}

function knows(reader: Reader, signature: string): boolean {
  const [format, name, subscriber, version] = JSON.parse(signature) as Signature;
  // What names a job in a later format is not for this release to say.
  if (format > FORMAT) return format <= reader.format;
  return reader.jobs.some(
    (job) =>
      job.name === name &&
      (job.subscriber ?? null) === subscriber &&
      job.oldest <= version &&
      version <= job.newest,
  );
}

function isOrphaned(readers: readonly Reader[], queue: string, signature: string): boolean {
  return !readers.some(
    (reader) => (reader.queues?.includes(queue) ?? true) && knows(reader, signature),
  );
}
