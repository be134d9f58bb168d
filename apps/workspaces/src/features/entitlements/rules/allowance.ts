import { CALENDAR_ANCHOR } from './periods.js';

export const FEATURE_TYPES = ['boolean', 'limit', 'unlimited'] as const;
export type FeatureType = (typeof FEATURE_TYPES)[number];

export const PACKAGE_STATUSES = ['active', 'suspended', 'cancelled', 'expired'] as const;
export type PackageStatus = (typeof PACKAGE_STATUSES)[number];

export const BOOST_KINDS = ['add', 'enable', 'unlimited'] as const;
export type BoostKind = (typeof BOOST_KINDS)[number];

/** What a package gives, by feature code: a limit, or `true` for no limit at all. */
export type Limits = Record<string, number | true>;

export interface PoolTerms {
  code: string;
  type: FeatureType;
  workspaceWide: boolean;
}

export interface PackageTerms {
  namespaceId: string | null;
  base: boolean;
  status: PackageStatus;
  billingAnchor: Date;
  expiresAt: Date | null;
  package: { limits: Limits };
}

export interface BoostTerms {
  feature: string;
  kind: BoostKind;
  amount: number | null;
  expiresAt: Date | null;
}

/** All that a workspace and one of its namespaces hold. Packages come oldest first. */
export interface Holdings {
  namespaceId: string | undefined;
  packages: readonly PackageTerms[];
  boosts: readonly BoostTerms[];
}

export interface Allowance {
  /** The namespace whose own packages answered, or null for the workspace's pool. */
  namespaceId: string | null;
  access: 'granted' | 'suspended' | 'not_included';
  /** `Infinity` for no limit. */
  limit: number;
  billingAnchor: Date;
}

/** Whether something with an optional end still holds. It does not at the end itself. */
export function lastsAt({ expiresAt }: { expiresAt: Date | null }, now: Date): boolean {
  return expiresAt === null || now < expiresAt;
}

/** A package is expired from its end on, whether or not the sweep has said so yet. */
export function statusAt(
  held: Pick<PackageTerms, 'status' | 'expiresAt'>,
  now: Date,
): PackageStatus {
  return held.status === 'cancelled' || lastsAt(held, now) ? held.status : 'expired';
}

/** The anchor of one holder's packages: the base package's, else the oldest add-on's. */
export function billingAnchorOf(packages: readonly PackageTerms[]): Date {
  return (packages.find((held) => held.base) ?? packages[0])?.billingAnchor ?? CALENDAR_ANCHOR;
}

/** A namespace's own packages answer if they name the pool. Otherwise its workspace does. */
export function allowanceFor(pool: PoolTerms, holdings: Holdings, now: Date): Allowance {
  const heldBy = (namespaceId: string | null): PackageTerms[] =>
    holdings.packages.filter((held) => held.namespaceId === namespaceId);

  const { namespaceId } = holdings;
  if (namespaceId !== undefined && !pool.workspaceWide) {
    const own = addUp(pool, heldBy(namespaceId), [], now);
    if (own.access === 'granted') return { namespaceId, ...own };
  }
  return { namespaceId: null, ...addUp(pool, heldBy(null), holdings.boosts, now) };
}

function addUp(
  pool: PoolTerms,
  packages: readonly PackageTerms[],
  boosts: readonly BoostTerms[],
  now: Date,
): Omit<Allowance, 'namespaceId'> {
  const sharesOf = (status: PackageStatus): (number | true)[] =>
    packages
      .filter((held) => statusAt(held, now) === status)
      .flatMap((held) => held.package.limits[pool.code] ?? []);

  const shares = [
    ...sharesOf('active'),
    ...boosts
      .filter((boost) => boost.feature === pool.code && lastsAt(boost, now))
      .map((boost) => (boost.kind === 'add' ? (boost.amount ?? 0) : true)),
  ];
  const billingAnchor = billingAnchorOf(packages);
  if (shares.length === 0) {
    const access = sharesOf('suspended').length > 0 ? 'suspended' : 'not_included';
    return { access, limit: 0, billingAnchor };
  }
  let limit = pool.type === 'limit' ? 0 : Infinity;
  for (const share of shares) limit += share === true ? Infinity : share;
  return { access: 'granted', limit, billingAnchor };
}
