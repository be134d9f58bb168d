import type {
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
} from '@nestjs/common';
import type { JobStore } from './storage/job-store.js';
import type { JobWorker } from './worker/job-worker.js';

/** Starts and stops the engine with the app. */
export class JobsLifecycle
  implements OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown
{
  constructor(
    private readonly store: JobStore,
    private readonly worker: JobWorker,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    try {
      await this.worker.start();
    } catch (error) {
      // Nest runs no shutdown hook for an app that failed to start.
      await this.onApplicationShutdown();
      throw error;
    }
  }

  // Jobs end in the first shutdown hook, as the ORM closes its connections in the last.
  onModuleDestroy(): Promise<void> {
    return this.worker.stop();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.worker.stop();
    await this.store.close();
  }
}
