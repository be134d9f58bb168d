import { Inject, Injectable, Logger } from '@nestjs/common';
import { ContextStore } from '../context/frame.js';
import type { ErrorInfo } from '../settings/options.js';
import { MediatorSettings } from '../settings/settings.js';
import { Activity } from './activity.js';
import { AfterLastRequest } from './shutdown-order-internals.js';

const DEFAULT_SHUTDOWN_TIMEOUT = 10_000;

/** Runs work that no caller awaits, and holds shutdown until it is done. */
@Injectable()
export class Background {
  private readonly running = new Map<Promise<void>, { name: string; stop: AbortController }>();
  private waited = 0;

  constructor(
    @Inject(ContextStore) private readonly store: ContextStore,
    @Inject(MediatorSettings) private readonly settings: MediatorSettings,
    @Inject(AfterLastRequest) afterLastRequest: AfterLastRequest,
    @Inject(Activity) activity: Activity,
  ) {
    activity.background = () => [...this.running.values()].map(({ name }) => name);
    // What the last requests started needs the database and the job queue, which close next.
    afterLastRequest.run = () => this.drain();
  }

  /** Starts `work` after the current transaction has committed and the response has gone. */
  start(work: () => Promise<unknown>, info: ErrorInfo): void {
    const { transaction, entry } = this.store.frame;
    const stop = new AbortController();
    const frame = { ...this.store.detached(), signal: stop.signal };
    const run = async (): Promise<void> => {
      await entry?.responded();
      await new Promise((resolve) => setImmediate(resolve));
      try {
        await work();
      } catch (error) {
        await this.settings.report(error, info);
      }
    };
    const launch = (): Promise<void> => {
      const task = this.store.storage.run(frame, run).finally(() => this.running.delete(task));
      this.running.set(task, { name: info.name, stop });
      return Promise.resolve();
    };
    void (transaction ? transaction.afterCommit(launch) : launch());
  }

  // For what is running at the close, and for what other modules' hooks start.
  onModuleDestroy(): Promise<void> {
    return this.drain();
  }

  onApplicationShutdown(): Promise<void> {
    return this.drain();
  }

  private async drain(): Promise<void> {
    if (this.running.size === 0) return;
    const limit = this.settings.options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT;
    const start = performance.now();
    let timer: NodeJS.Timeout | undefined;
    const expired = new Promise<true>((resolve) => {
      timer = setTimeout(resolve, Math.max(0, limit - this.waited), true);
    });
    while (this.running.size > 0) {
      if ((await Promise.race([expired, Promise.all(this.running.keys())])) === true) break;
    }
    clearTimeout(timer);
    this.waited += performance.now() - start;
    if (this.running.size === 0) return;

    const abandoned = [...this.running.values()];
    this.running.clear();
    const names = [...new Set(abandoned.map(({ name }) => name))].join(', ');
    new Logger('Mediator').warn(
      `Shutdown stopped waiting for background work after ${limit} ms: ${names}. ` +
        'Raise shutdownTimeout, or enqueue work that must not be lost.',
    );
    for (const { stop } of abandoned) stop.abort();
  }
}
