import { Logger } from '@nestjs/common';
import { describeBuild, isOtherApp, serves } from '../catalog/builds.js';
import type { JobCatalog } from '../catalog/job-catalog.js';
import { FORMAT } from '../format/envelope.js';
import type { JobsSettings } from '../options/jobs-options.js';
import { signatureOf, type FetchedRow } from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import { Readers, touchReader, type Reader, type SeenReader } from '../storage/readers.js';

/**
 * Leaves a job that this build cannot read to a build that can. Such a job fails only when it has
 * been due for `failUnknownAfter`, and no worker that knows it was alive in that time.
 * Another app's job is left alone, however long its workers are away.
 */
export class UnknownJobs {
  private readonly logger = new Logger('Jobs');
  /** For each queue, the signatures that were met there, and whether no worker knows them. */
  private readonly met = new Map<string, Map<string, boolean>>();
  private readonly seen = new Readers();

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
    const own = await describeBuild(this.catalog, this.settings);
    if (!isWellFormed(signature) || knows(own, signature)) return false;
    if (isOverdue && isOrphaned(own, await this.readers(), queue, signature)) return false;
    const met = this.met.get(queue) ?? new Map<string, boolean>();
    if (!met.has(signature)) {
      const { name, version } = data as { name?: unknown; version?: unknown };
      this.logger.warn(
        `Job ${id} (${JSON.stringify(name)}, version ${JSON.stringify(version)}) is unknown to this worker, which leaves such jobs to others. ` +
          `They fail after ${this.settings.worker!.failUnknownAfter} ms with no worker that knows them, unless they are another app's.`,
      );
    }
    this.met.set(queue, met.set(signature, false));
    return true;
  }

  /** Tells the others what this build knows, and learns what they do. Resolves to the queues to look at again. */
  async refresh(): Promise<string[]> {
    const own = await describeBuild(this.catalog, this.settings);
    await touchReader(this.store.db, this.store.schema, own);
    if (this.met.size === 0) return [];
    const readers = await this.readers();
    const changed: string[] = [];
    for (const [queue, met] of this.met) {
      for (const signature of met.keys()) {
        if (knows(own, signature)) met.delete(signature);
        else met.set(signature, isOrphaned(own, readers, queue, signature));
        if (met.get(signature) !== false) changed.push(queue);
      }
    }
    return changed;
  }

  private readers(): Promise<SeenReader[]> {
    const { db, schema } = this.store;
    return this.seen.all(db, schema, this.settings.worker!.failUnknownAfter);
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

function isOrphaned(
  own: Reader,
  readers: readonly SeenReader[],
  queue: string,
  signature: string,
): boolean {
  const able = readers.filter((reader) => serves(reader, queue) && knows(reader, signature));
  if (able.some(({ isRecent }) => isRecent)) return false;
  // By name alone, as the other app's web process may be a version ahead of its workers.
  const [, name, subscriber] = JSON.parse(signature) as Signature;
  const owner = readers.find(({ jobs }) =>
    jobs.some((job) => job.name === name && (job.subscriber ?? null) === subscriber),
  );
  return !owner || !isOtherApp(own, owner);
}
