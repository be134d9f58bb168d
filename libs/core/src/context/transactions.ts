type Work = () => Promise<void>;

/** The work that waits for one transaction, or one savepoint, to commit. */
export class Transaction {
  private state: 'open' | 'committed' | 'rolled-back' = 'open';
  private waiting: Work[] = [];
  private ifUnknown: Work[] = [];
  private readonly held: Promise<unknown>[] = [];

  /** A savepoint has a `parent`, which takes over its work when it is released. */
  constructor(private readonly parent?: Transaction) {}

  get isOpen(): boolean {
    return this.state === 'open' || (this.state === 'committed' && this.parent?.isOpen === true);
  }

  get hasHeldWork(): boolean {
    return this.held.length > 0;
  }

  get hasAfterCommitWork(): boolean {
    return this.waiting.length > 0;
  }

  /** Returns a function that drops the after-commit work which is added from now on. */
  mark(): () => void {
    const { length } = this.waiting;
    return () => void this.waiting.splice(length);
  }

  /** Makes `settled` wait for work that nobody else awaits. Its rejection is not this one's concern. */
  hold(work: Promise<unknown>): void {
    if (this.state === 'open') this.held.push(work.catch(() => undefined));
    else if (this.state === 'committed') this.parent?.hold(work);
  }

  /** Resolves once all held work is done, and all that it has added meanwhile. */
  async settled(): Promise<void> {
    while (this.held.length > 0) await Promise.all(this.held.splice(0));
  }

  /** `work` must not reject. Work that arrives late still follows the transaction's outcome. */
  afterCommit(work: Work): Promise<void> {
    if (this.state === 'committed') return this.parent ? this.parent.afterCommit(work) : work();
    if (this.state === 'open') this.waiting.push(work);
    return Promise.resolve();
  }

  /** `work` must not reject. */
  afterUnknownCommit(work: Work): void {
    if (this.state === 'open') this.ifUnknown.push(work);
    else if (this.state === 'committed') this.parent?.afterUnknownCommit(work);
  }

  async committed(): Promise<void> {
    this.state = 'committed';
    // Work that was held while a savepoint was being released goes on in its parent.
    for (const work of this.held.splice(0)) this.hold(work);
    for (const work of this.ifUnknown.splice(0)) this.afterUnknownCommit(work);
    for (const work of this.waiting.splice(0)) await this.afterCommit(work);
  }

  async failed(error: unknown): Promise<void> {
    this.state = 'rolled-back';
    this.waiting = [];
    const ifUnknown = this.ifUnknown.splice(0);
    if ((error as { code?: unknown } | null | undefined)?.code !== 'COMMIT_UNKNOWN') return;
    for (const work of ifUnknown) await work();
  }
}
