import type { OnApplicationShutdown } from '@nestjs/common';
import type { JobStore } from '../storage/job-store.js';
import type { JobWorker } from '../worker/job-worker.js';
import type { OutermostHooks } from './nest-internals.js';

/** Runs jobs only while the whole app is up, and takes them until its last hook. */
export class JobsLifecycle implements OnApplicationShutdown {
  constructor(
    private readonly store: JobStore,
    private readonly worker: JobWorker,
    hooks: OutermostHooks,
  ) {
    hooks.start = () => this.start();
    hooks.stop = () => worker.stop();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.worker.stop();
    await this.store.close();
  }

  private async start(): Promise<void> {
    try {
      await this.worker.start();
    } catch (error) {
      // Nest runs no shutdown hook for an app that failed to start.
      await this.onApplicationShutdown();
      throw error;
    }
  }
}
