/**
 * Tells idle workers which queues have new jobs. `NOTIFY` holds a lock of the whole server until
 * its transaction is on disk, so it is sent after the jobs' commit, in a statement of its own.
 */
export class Announcer {
  private readonly queues = new Set<string>();
  private sending?: Promise<void>;

  /** `send` must not reject. */
  constructor(private readonly send: (queues: string[]) => Promise<void>) {}

  /** Queues that are added while a statement is under way share the next one. */
  add(queue: string): void {
    this.queues.add(queue);
    this.sending ??= this.drain();
  }

  async idle(): Promise<void> {
    await this.sending;
  }

  private async drain(): Promise<void> {
    while (this.queues.size > 0) {
      const queues = [...this.queues];
      this.queues.clear();
      await this.send(queues);
    }
    this.sending = undefined;
  }
}
