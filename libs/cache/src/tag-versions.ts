import { randomUUID } from 'node:crypto';
import type { GuardedStore } from './store.js';

// When a version expires, its replies only miss.
const VERSION_TTL = 7 * 24 * 60 * 60 * 1000;
const RETRY_DELAY = 1000;
const LATE_COMMIT_DELAYS = [1000, 10_000];

type Version = string | false;

/**
 * Each tag has a random version in the store, and a reply's key holds its tags' versions. A new
 * version therefore orphans every reply at once, in every process, with no list of keys to keep.
 */
export class TagVersions {
  private readonly reads = new Map<
    string,
    { running: Promise<Version>; next?: Promise<Version> }
  >();
  /** Invalidations that the store did not take. They are tried until it does. */
  private readonly owed = new Map<string, symbol>();
  private retry: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly store: GuardedStore) {}

  /** Undefined when the store cannot say. */
  async current(keys: readonly string[]): Promise<string[] | undefined> {
    const versions = await Promise.all(keys.map((key) => this.read(key)));
    return versions.every((version) => version !== false) ? versions : undefined;
  }

  async invalidate(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.invalidateKey(key)));
  }

  /** For a commit that the database may still be carrying out: a read until then stores the old rows. */
  async invalidateNowAndLater(keys: readonly string[]): Promise<void> {
    for (const delay of LATE_COMMIT_DELAYS) {
      setTimeout(() => void (this.closed || this.invalidate(keys)), delay).unref();
    }
    await this.invalidate(keys);
  }

  onApplicationShutdown(): void {
    this.closed = true;
    clearTimeout(this.retry);
  }

  /** Callers share a read only if it starts after they asked: an earlier one may miss an invalidation. */
  private read(key: string): Promise<Version> {
    const open = this.reads.get(key);
    if (open) return (open.next ??= open.running.then(() => this.startRead(key)));
    return this.startRead(key);
  }

  private startRead(key: string): Promise<Version> {
    const running: Promise<Version> = this.readOrCreate(key).finally(() => {
      if (!this.reads.get(key)?.next) this.reads.delete(key);
    });
    this.reads.set(key, { running });
    return running;
  }

  private async readOrCreate(key: string): Promise<Version> {
    // A missing version is replaced, never assumed: the store may have evicted a newer one.
    return (this.owed.has(key) ? undefined : await this.store.get(key)) ?? this.renew(key);
  }

  private async renew(key: string): Promise<Version> {
    const debt = this.owed.get(key);
    const version = randomUUID();
    if (!(await this.store.set(key, version, VERSION_TTL))) return false;
    if (this.owed.get(key) === debt) this.owed.delete(key);
    return version;
  }

  private async invalidateKey(key: string): Promise<void> {
    if (await this.renew(key)) return;
    this.owed.set(key, Symbol());
    this.scheduleRetry();
  }

  private scheduleRetry(): void {
    if (this.retry || this.closed || this.owed.size === 0) return;
    this.retry = setTimeout(() => void this.payDebts(), RETRY_DELAY).unref();
  }

  private async payDebts(): Promise<void> {
    for (const key of this.owed.keys()) {
      if (!(await this.renew(key))) break;
    }
    this.retry = undefined;
    this.scheduleRetry();
  }
}
