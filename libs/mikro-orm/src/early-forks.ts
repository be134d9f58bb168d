import { EntityManager, MikroORM } from '@mikro-orm/core';
import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/** A transient `EntityManager` may be forked before the guards are built. This gives it them too. */
@Injectable()
export class EarlyForks implements OnModuleInit {
  constructor(
    @Inject(MikroORM) private readonly orm: MikroORM,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {}

  onModuleInit(): void {
    const guarded = Object.getPrototypeOf(this.orm.em) as object;
    for (const module of this.modules.values()) {
      for (const provider of module.providers.values()) {
        for (const host of provider.getStaticTransientInstances()) {
          const em: unknown = host?.instance;
          if (em instanceof EntityManager && em.config === this.orm.config) {
            Object.setPrototypeOf(em, guarded);
          }
        }
      }
    }
  }
}
