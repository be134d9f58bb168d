import { Injectable } from '@nestjs/common';
import { notFound } from '../../../platform/orm/not-found.js';
import { prepared, Statements } from '../../../platform/orm/statements.js';
import { Clock } from '../../../platform/running/clock.js';
import { CurrentWorkspace } from '../../workspaces/current-workspace.js';
import type { Feature } from '../catalog/feature.entity.js';
import { CURRENT } from '../packages/held-package.entity.js';
import { type Allowance, allowanceFor, type Holdings } from '../rules/allowance.js';
import { type Cycle, cycleAt, windowStart } from '../rules/periods.js';

/** What the present workspace and namespace may use of a feature, and how that is counted. */
export interface Standing {
  feature: Pick<Feature, 'code' | 'name' | 'category'>;
  /** The feature whose limit, reset and usage apply: its parent, or itself. */
  pool: Pick<Feature, 'code' | 'type' | 'reset' | 'workspaceWide'>;
  holderId: string;
  allowance: Allowance;
  cycle: Cycle;
  /** Usage before this no longer counts. */
  since: Date | null;
}

/** The feature $4, or all, with what the workspace $1 and its namespace $2 hold. */
const TERMS = prepared(`
  select (
    select coalesce(json_agg(json_build_object(
      'feature', json_build_object('code', own.code, 'name', own.name, 'category', own.category),
      'pool', json_build_object(
        'code', pool.code, 'type', pool.type, 'reset', pool.reset,
        'workspaceWide', pool.workspace_wide)
    ) order by own.category, own.code), '[]')
    from feature own join feature pool on pool.code = coalesce(own.parent_code, own.code)
    where own.code = coalesce($4, own.code)
  ) as features, (
    select coalesce(json_agg(json_build_object(
      'namespaceId', namespace_id, 'base', held.base, 'status', status,
      'billingAnchor', ${inMs('billing_anchor')}, 'expiresAt', ${inMs('expires_at')},
      'package', json_build_object('limits', limits)
    ) order by created_at, id), '[]')
    from held_package held join package on code = package_code
    where workspace_id = $1 and (namespace_id is null or namespace_id = $2) and status = any($3)
  ) as packages, (
    select coalesce(json_agg(json_build_object(
      'feature', feature, 'kind', kind, 'amount', amount, 'expiresAt', ${inMs('expires_at')}
    )), '[]')
    from boost where workspace_id = $1 and not ended
  ) as boosts`);

/** JSON has no dates, and a number reads the same in every time zone. */
function inMs(column: string): string {
  return `extract(epoch from ${column}) * 1000`;
}

type InMs<Row> = {
  [Key in keyof Row]: Date extends Row[Key] ? Exclude<Row[Key], Date> | number : Row[Key];
};

interface Terms {
  features: Pick<Standing, 'feature' | 'pool'>[];
  packages: InMs<Holdings['packages'][number]>[];
  boosts: InMs<Holdings['boosts'][number]>[];
}

@Injectable()
export class Standings {
  constructor(
    private readonly statements: Statements,
    private readonly workspace: CurrentWorkspace,
    private readonly clock: Clock,
  ) {}

  async of(code: string): Promise<Standing> {
    const [standing] = await this.read(code);
    if (!standing) throw notFound('Feature');
    return standing;
  }

  all(): Promise<Standing[]> {
    return this.read(null);
  }

  private async read(code: string | null): Promise<Standing[]> {
    const { id, namespaceId } = this.workspace;
    const [terms] = await this.statements.rows<Terms>(TERMS, [id, namespaceId, CURRENT, code]);
    const holdings = { namespaceId, ...withDates(terms!) };
    const now = this.clock.now();

    return terms!.features.map(({ feature, pool }) => {
      const allowance = allowanceFor(pool, holdings, now);
      const cycle = cycleAt(allowance.billingAnchor, now);
      const since = windowStart(pool.reset, cycle, now);
      return { feature, pool, holderId: allowance.namespaceId ?? id, allowance, cycle, since };
    });
  }
}

function withDates({ packages, boosts }: Terms): Omit<Holdings, 'namespaceId'> {
  const end = (ms: number | null): Date | null => (ms === null ? null : new Date(ms));
  return {
    packages: packages.map((held) => ({
      ...held,
      billingAnchor: new Date(held.billingAnchor),
      expiresAt: end(held.expiresAt),
    })),
    boosts: boosts.map((boost) => ({ ...boost, expiresAt: end(boost.expiresAt) })),
  };
}
