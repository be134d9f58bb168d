import { MessageName } from 'nestjs-mediator';
import type { BoostKind, PackageStatus } from './rules/allowance.js';
import type { Threshold } from './rules/verdict.js';

/** `details` is what a webhook receives as its `data`. */
abstract class EntitlementEvent<Details extends object> {
  constructor(
    readonly details: Details,
    readonly occurredAt: Date,
  ) {}
}

/** `feature` is the pool. `namespaceId` is null for the workspace's own. */
@MessageName('entitlements.threshold-reached')
export class ThresholdReached extends EntitlementEvent<{
  feature: string;
  namespaceId: string | null;
  threshold: Threshold;
  used: number;
  limit: number;
}> {}

export type PackageChange =
  'provisioned' | 'suspended' | 'reactivated' | 'cancelled' | 'renewed' | 'expired';

@MessageName('entitlements.package-changed')
export class PackageChanged extends EntitlementEvent<{
  id: string;
  package: string;
  namespaceId: string | null;
  change: PackageChange;
  status: PackageStatus;
  expiresAt: Date | null;
}> {}

interface BoostDetails {
  id: string;
  feature: string;
  kind: BoostKind;
  amount: number | null;
  expiresAt: Date | null;
}

@MessageName('entitlements.boost-activated')
export class BoostActivated extends EntitlementEvent<BoostDetails> {}

/** It ran out, or the operator ended it. */
@MessageName('entitlements.boost-expired')
export class BoostExpired extends EntitlementEvent<BoostDetails> {}
