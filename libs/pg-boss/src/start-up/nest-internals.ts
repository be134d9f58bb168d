// Relies on Nest's calling lifecycle hooks by each module's `distance`: the greatest first at
// start-up, and last at shutdown.
import { Inject, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/** Runs what it is given after every other module's start, and before any other's shutdown. */
export class OutermostHooks {
  start?: () => Promise<void>;
  stop?: () => Promise<void>;

  onApplicationBootstrap(): Promise<void> | undefined {
    return this.start?.();
  }

  onModuleDestroy(): Promise<void> | undefined {
    return this.stop?.();
  }
}

@Module({ providers: [OutermostHooks], exports: [OutermostHooks] })
export class JobWorkerModule {
  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    for (const module of modules.values()) {
      if (module.metatype === JobWorkerModule) module.distance = -Number.MAX_SAFE_INTEGER;
    }
  }
}
