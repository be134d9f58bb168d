import type { Job, WorkOptions } from 'pg-boss';
import type { JobDefinition } from '../job-catalog.js';

/** The limits of `concurrency` and `withoutOverlapping`, which pg-boss applies as it fetches. */
export class GroupLimits {
  /** Replaced at each change. Counting groups slows every fetch, so it starts empty. */
  options: Pick<WorkOptions, 'groupConcurrency'> = {};
  private readonly known = new Set<number>();

  constructor(definitions: readonly JobDefinition[]) {
    for (const { concurrency, withoutOverlapping } of definitions.map((job) => job.options)) {
      if (concurrency ?? withoutOverlapping) this.add(concurrency ?? 1);
    }
  }

  /** A job may have a limit that start-up did not see, such as that of a lazily loaded handler. */
  learnFrom(jobs: readonly Job<unknown>[]): void {
    for (const { groupId, groupTier } of jobs) {
      if (groupId) this.add(/^[1-9]\d{0,4}$/.test(groupTier ?? '') ? Number(groupTier) : 1);
    }
  }

  private add(limit: number): void {
    if (this.known.has(limit)) return;
    this.known.add(1).add(limit);
    const above = [...this.known].filter((each) => each > 1);
    const tiers = Object.fromEntries(above.map((each) => [each, each]));
    this.options = { groupConcurrency: above.length > 0 ? { default: 1, tiers } : 1 };
  }
}
