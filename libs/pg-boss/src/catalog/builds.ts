// Nothing names an app, so its workers are told from another app's by the jobs that they have.
import { FORMAT } from '../format/envelope.js';
import type { JobsSettings } from '../options/jobs-options.js';
import type { Reader } from '../storage/readers.js';
import type { JobCatalog } from './job-catalog.js';

type Job = Reader['jobs'][number];

export async function describeBuild(catalog: JobCatalog, settings: JobsSettings): Promise<Reader> {
  const jobs = (await catalog.all()).map(({ identity, subscriber, queue }) => ({
    name: identity.name,
    subscriber,
    queue,
    oldest: identity.upcast ? 1 : identity.version,
    newest: identity.version,
  }));
  const { queues, sameApp } = settings.worker!;
  return { format: FORMAT, queues, sameApp, jobs };
}

export function serves({ queues }: Reader, queue: string): boolean {
  return queues?.includes(queue) ?? true;
}

/** Two releases of one app have at least half of the smaller one's jobs in common. */
export function isOtherApp(one: Reader, other: Reader): boolean {
  if (one.sameApp || other.sameApp) return false;
  const shared = common(one.jobs, other.jobs).length;
  return shared === 0 || 2 * shared < Math.min(one.jobs.length, other.jobs.length);
}

/** The names of the jobs that workers of two apps would take from each other. */
export function contestedJobs(one: Reader, other: Reader): string[] {
  // One app's workers may each have a queue and jobs of their own.
  const within = (build: Reader, reach: Reader): Reader => ({
    ...build,
    jobs: build.jobs.filter(({ queue }) => serves(reach, queue)),
  });
  const [ours, theirs] = [within(one, other), within(other, one)];
  if (!isOtherApp(ours, theirs)) return [];
  return common(ours.jobs, theirs.jobs).map(({ name, subscriber }) => subscriber ?? name);
}

function common(jobs: readonly Job[], others: readonly Job[]): Job[] {
  const keyOf = ({ name, subscriber }: Job): string => JSON.stringify([name, subscriber]);
  const keys = new Set(others.map(keyOf));
  return jobs.filter((job) => keys.has(keyOf(job)));
}
