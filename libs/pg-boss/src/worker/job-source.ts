import type { JobCatalog, JobDefinition } from '../catalog/job-catalog.js';
import type { JobsSettings } from '../options/jobs-options.js';
import {
  claimJobs,
  kindOf,
  type FetchedRow,
  type KindLimit,
  type Limit,
} from '../storage/claim-internals.js';
import type { JobStore } from '../storage/job-store.js';
import type { UnknownJobs } from './unknown-jobs.js';

// A look that finds nothing has read the whole backlog, so the next waits some times as long.
const limitLookPause = (took: number): number => (took < 25 ? 0 : took * 3);
const fairLookPause = (took: number): number => Math.min(took * 30, 500 + took * 8);
const MAX_TENANTS_IN_ROUND = 1_000;

export interface Fetched {
  readonly rows: readonly FetchedRow[];
  /** Claimed past a limit that this source had not met before. */
  readonly surplus: readonly FetchedRow[];
  /** In how many ms to look again, if more may be due. */
  readonly moreIn?: number;
}

/**
 * Chooses a queue's next jobs: by priority, then by age. While there is a backlog, every other
 * claim goes to tenants that have not had a turn, so that none waits for the whole of another's.
 */
export class JobSource {
  /** Applying limits makes workers take turns, so it begins with the first limited job. */
  private applyLimits = false;
  private limits: KindLimit[] = [];
  private definitionCount = 0;
  private readonly served = new Set<string>();
  private fairTurn = false;
  private nextRoundAt = 0;
  private nextLookPastLimitsAt = 0;

  constructor(
    private readonly store: JobStore,
    private readonly settings: JobsSettings,
    private readonly catalog: JobCatalog,
    private readonly unknownJobs: UnknownJobs,
    private readonly queue: string,
  ) {}

  async fetch(count: number): Promise<Fetched> {
    const definitions = await this.catalog.all();
    // A lazily loaded module adds definitions, and nothing takes any away.
    if (definitions.length !== this.definitionCount) {
      this.definitionCount = definitions.length;
      this.limits = limitsOf(definitions);
      this.applyLimits ||= definitions.some((job) => job.queue === this.queue && isLimited(job));
    }
    const began = performance.now();
    const hasTenants = this.served.size > (this.served.has('') ? 1 : 0);
    const fair = this.fairTurn && hasTenants && began >= this.nextRoundAt;
    const { applyLimits, queue, store, settings } = this;
    const shallow = applyLimits && !fair && began < this.nextLookPastLimitsAt;
    const rows = await claimJobs(store.db, store.schema, {
      queue,
      count,
      applyLimits,
      shallow,
      limits: this.limits,
      lostAfter: settings.lostAfter,
      overdueAfter: settings.worker!.failUnknownAfter,
      exceptTenants: fair ? [...this.served] : undefined,
      ...this.unknownJobs.in(queue),
    });
    const took = performance.now() - began;

    // A claim that a limit cut short says nothing about the jobs behind those that must wait.
    const cutShort = shallow || rows.some((row) => row.isLimited);
    this.fairTurn = !fair && (rows.length === count || cutShort);
    if (this.served.size >= MAX_TENANTS_IN_ROUND) this.served.clear();
    for (const { tenant } of rows) this.served.add(tenant);
    if (rows.length === 0 && !shallow) {
      this.served.clear();
      if (fair) this.nextRoundAt = began + fairLookPause(took);
      else this.nextLookPastLimitsAt = began + limitLookPause(took);
    }

    const surplus = applyLimits ? [] : rows.filter((row) => row.isLimited);
    this.applyLimits ||= surplus.length > 0;
    const kept = surplus.length > 0 ? rows.filter((row) => !row.isLimited) : rows;
    if (fair || rows.length === count) return { rows: kept, surplus, moreIn: 0 };
    const wait = Math.max(0, this.nextLookPastLimitsAt - performance.now());
    return { rows: kept, surplus, moreIn: cutShort ? wait : undefined };
  }
}

function isLimited({ options, plan }: JobDefinition): boolean {
  if (plan.subscription?.driver) return true;
  return Boolean(options.concurrency ?? options.tenantConcurrency ?? options.withoutOverlapping);
}

/** A handler may have several commands, and its limits count the jobs of them all. */
function limitsOf(definitions: readonly JobDefinition[]): KindLimit[] {
  const limited = definitions.filter(isLimited);
  return limited.flatMap((job) => {
    const { options, plan, subscriber } = job;
    const siblings = limited.filter(
      (other) => other.plan.handler === plan.handler && other.subscriber === subscriber,
    );
    const limit = (option: 'concurrency' | 'tenantConcurrency'): Limit | undefined => {
      const max = options[option];
      if (max === undefined) return undefined;
      return { max, counter: kind(siblings.find((other) => other.options[option] === max)!) };
    };
    const locked = new Set(siblings.filter((other) => other.options.withoutOverlapping).map(kind));
    const perLock = locked.size > 1 ? { max: 1, counter: [...locked][0]! } : undefined;
    const [total, perTenant] = [limit('concurrency'), limit('tenantConcurrency')];
    if (!total && !perTenant && !perLock) return [];
    // Beside a key, a tier of 1 is also what keeps the key's jobs apart.
    const replacesTier = total !== undefined && !options.withoutOverlapping;
    return { kind: kind(job), total, perTenant, perLock, replacesTier };
  });
}

function kind({ identity, subscriber }: JobDefinition): string {
  return kindOf(identity.name, subscriber);
}
