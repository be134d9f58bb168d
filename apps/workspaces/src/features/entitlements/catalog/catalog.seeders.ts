import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Seeder, type Seeds } from '../../../platform/seeding/seeder.js';
import { type FeatureDefinition, FEATURES, PACKAGES } from './catalog.js';
import { Feature } from './feature.entity.js';
import { Package } from './package.entity.js';

@Injectable()
@Seeder({ name: 'features', priority: 10 })
export class FeatureSeeder implements Seeds {
  constructor(private readonly em: EntityManager) {}

  async run(): Promise<void> {
    const rows = Object.entries<FeatureDefinition>(FEATURES).flatMap(([code, definition]) => {
      const { children = {}, reset = { kind: 'never' }, workspaceWide = false } = definition;
      const terms = { category: definition.category, type: definition.type, reset, workspaceWide };
      return [
        { ...terms, code, name: definition.name, parent: null },
        ...Object.entries(children).map(([child, name]) => ({
          ...terms,
          code: child,
          name,
          parent: code,
        })),
      ];
    });
    await this.em.upsertMany(Feature, rows);
  }
}

@Injectable()
@Seeder({ name: 'packages', after: ['features'], before: ['demo-workspaces'] })
export class PackageSeeder implements Seeds {
  constructor(private readonly em: EntityManager) {}

  async run(): Promise<void> {
    await this.em.upsertMany(Package, structuredClone([...PACKAGES]));
  }
}
