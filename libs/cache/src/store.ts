import { Logger } from '@nestjs/common';

/** What the cache needs of a store. A Keyv instance fits. */
export interface CacheStore {
  get(key: string): Promise<unknown>;
  /** Rejects, or resolves to `false`, when the value was not stored. `ttl` is in ms. */
  set(key: string, value: string, ttl: number): Promise<unknown>;
}

interface KeyvLike {
  store?: { opts?: { dialect?: unknown; maxUses?: unknown } };
}

const MAX_ENTRIES = 10_000;
const MAX_CHARACTERS = 32 * 1024 * 1024;

/** The default store: it drops the least recently used entries when it is full. */
export class MemoryStore implements CacheStore {
  private readonly entries = new Map<string, { value: string; expires: number }>();
  private characters = 0;

  get(key: string): Promise<string | undefined> {
    const entry = this.remove(key);
    if (!entry || entry.expires <= Date.now()) return Promise.resolve(undefined);
    this.entries.set(key, entry);
    this.characters += entry.value.length;
    return Promise.resolve(entry.value);
  }

  set(key: string, value: string, ttl: number): Promise<void> {
    this.remove(key);
    this.entries.set(key, { value, expires: Date.now() + ttl });
    this.characters += value.length;
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= MAX_ENTRIES && this.characters <= MAX_CHARACTERS) break;
      this.remove(oldest);
    }
    return Promise.resolve();
  }

  private remove(key: string): { value: string; expires: number } | undefined {
    const entry = this.entries.get(key);
    if (entry) this.characters -= entry.value.length;
    this.entries.delete(key);
    return entry;
  }
}

/** A store whose calls end in time and never reject. It logs when the store goes and comes back. */
export class GuardedStore {
  private readonly logger = new Logger('QueryCache');
  private down = false;

  constructor(
    private readonly store: CacheStore,
    private readonly timeout: number,
  ) {
    const { opts } = (store as KeyvLike).store ?? {};
    if (opts?.dialect !== 'postgres' || opts.maxUses === 1) return;
    this.logger.warn(
      'The cache store is @keyv/postgres, which ends the process when it loses an idle connection. ' +
        'Give it the option maxUses: 1, or use a store on a pg.Pool that has an error listener.',
    );
  }

  /** Resolves to `false` when the store failed. */
  get(key: string): Promise<string | undefined | false> {
    return this.guard(async () => {
      const value = await this.store.get(key);
      return typeof value === 'string' ? value : undefined;
    });
  }

  set(key: string, value: string, ttl: number): Promise<boolean> {
    return this.guard(async () => {
      if ((await this.store.set(key, value, ttl)) === false) throw new Error('It refused a write.');
      // Only a write shows that the store is back: Keyv reports a failed read as a miss.
      if (this.down) this.logger.log('The cache store is back.');
      this.down = false;
      return true;
    });
  }

  private async guard<T>(call: () => Promise<T>): Promise<T | false> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        () => reject(new Error(`It gave no answer in ${this.timeout} ms.`)),
        this.timeout,
      );
    });
    try {
      return await Promise.race([call(), late]);
    } catch (error) {
      const cause = error instanceof Error ? error.message : String(error);
      if (!this.down) this.logger.warn(`The cache store failed, so queries run uncached. ${cause}`);
      this.down = true;
      return false;
    } finally {
      clearTimeout(timer);
    }
  }
}
