// Relies on Nest's calling shutdown hooks by each module's `distance`, the least first.
import { Inject, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/** Runs what it is given after the last request, and before any module's `onApplicationShutdown`. */
export class AfterLastRequest {
  run?: () => Promise<void>;

  onApplicationShutdown(): Promise<void> | undefined {
    return this.run?.();
  }
}

@Module({ providers: [AfterLastRequest], exports: [AfterLastRequest] })
export class MediatorShutdownModule {
  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    const own = [...modules.values()].find(({ metatype }) => metatype === MediatorShutdownModule);
    own!.distance = -1;
  }
}
