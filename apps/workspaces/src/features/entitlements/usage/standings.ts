import { EntityManager } from '@mikro-orm/postgresql';
import { Injectable } from '@nestjs/common';
import { Clock } from '../../../platform/running/clock.js';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import { Boost } from '../boosts/boost.entity.js';
import { Feature, poolOf } from '../catalog/feature.entity.js';
import { CURRENT, HeldPackage } from '../packages/held-package.entity.js';
import { type Allowance, allowanceFor, type Holdings } from '../rules/allowance.js';
import { type Cycle, cycleAt, windowStart } from '../rules/periods.js';

/** What the present workspace and namespace may use of a feature, and how that is counted. */
export interface Standing {
  feature: Feature;
  pool: Feature;
  holderId: string;
  allowance: Allowance;
  cycle: Cycle;
  /** Usage before this no longer counts. */
  since: Date | null;
}

@Injectable()
export class Standings {
  constructor(
    private readonly em: EntityManager,
    private readonly workspace: CurrentWorkspace,
    private readonly clock: Clock,
  ) {}

  async of(code: string): Promise<Standing> {
    const feature = await this.em.findOneOrFail(Feature, code, { populate: ['parent'] });
    return this.standing(feature, await this.holdings());
  }

  async all(): Promise<Standing[]> {
    const features = await this.em.findAll(Feature, { orderBy: { category: 'asc', code: 'asc' } });
    const holdings = await this.holdings();
    return features.map((feature) => this.standing(feature, holdings));
  }

  private async holdings(): Promise<Holdings> {
    const { namespaceId } = this.workspace;
    const packages = await this.em.find(
      HeldPackage,
      { status: CURRENT, $or: [{ namespaceId: null }, { namespaceId: namespaceId ?? null }] },
      { populate: ['package'], strategy: 'joined', orderBy: { createdAt: 'asc', id: 'asc' } },
    );
    return { namespaceId, packages, boosts: await this.em.find(Boost, { ended: false }) };
  }

  private standing(feature: Feature, holdings: Holdings): Standing {
    const now = this.clock.now();
    const pool = poolOf(feature);
    const allowance = allowanceFor(pool, holdings, now);
    const cycle = cycleAt(allowance.billingAnchor, now);
    const holderId = allowance.namespaceId ?? this.workspace.id;
    return {
      feature,
      pool,
      holderId,
      allowance,
      cycle,
      since: windowStart(pool.reset, cycle, now),
    };
  }
}
