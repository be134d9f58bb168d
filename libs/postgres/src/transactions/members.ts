import { type Line, PATIENCE } from './line.js';

interface Joined {
  readonly line: Line;
  readonly forbidden: unknown;
  readonly work: { readonly hasHeldWork: boolean; settled(): Promise<void> };
  forbidCommit(offender: string, cause: unknown): void;
}

/** A dispatch that has joined a transaction. */
export interface Member {
  readonly name: string;
  hasRunStatement: boolean;
}

/** The dispatches that are running in a transaction. Its commit waits for them. */
export class Members {
  private running: Map<Member, Promise<unknown>> | undefined;

  constructor(private readonly transaction: Joined) {}

  get areBusy(): boolean {
    return !!this.running?.size || this.transaction.work.hasHeldWork;
  }

  /** Returns the function to call at the member's end. */
  add(member: Member, done: Promise<unknown>): () => void {
    (this.running ??= new Map()).set(member, done);
    return () => void this.running!.delete(member);
  }

  /** Waits for held work, and for members as long as they use the connection. */
  async settle(): Promise<void> {
    const { transaction } = this;
    while (this.areBusy) {
      await transaction.work.settled();
      if (this.running?.size && (transaction.forbidden || !(await this.progress()))) this.abandon();
    }
  }

  private async progress(): Promise<boolean> {
    const { line } = this.transaction;
    const { turns } = line;
    let timer: NodeJS.Timeout | undefined;
    const finished = await Promise.race([
      Promise.all(this.running!.values()),
      new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE))),
    ]);
    clearTimeout(timer);
    return finished !== undefined || line.turns !== turns || line.running !== undefined;
  }

  private abandon(): void {
    for (const { name, hasRunStatement } of this.running!.keys()) {
      if (!hasRunStatement) continue;
      this.transaction.forbidCommit(name, new Error('nobody awaited it, and it did not finish'));
    }
    this.running!.clear();
  }
}
