import { ApiProperty } from '@nestjs/swagger';
import { PACKAGE_STATUSES, type PackageStatus, statusAt } from '../rules/allowance.js';
import type { HeldPackage } from './held-package.entity.js';

export class HeldPackageView {
  @ApiProperty({ format: 'uuid' })
  id!: string;

  @ApiProperty({ example: 'pro' })
  package!: string;

  @ApiProperty({ type: String, format: 'uuid', nullable: true })
  namespaceId!: string | null;

  @ApiProperty()
  base!: boolean;

  @ApiProperty({ type: String, enum: PACKAGE_STATUSES })
  status!: PackageStatus;

  @ApiProperty()
  billingAnchor!: Date;

  @ApiProperty({ type: Date, nullable: true })
  expiresAt!: Date | null;

  @ApiProperty({ type: Date, nullable: true })
  trialEndsAt!: Date | null;

  @ApiProperty()
  createdAt!: Date;
}

export function toHeldPackageView(held: HeldPackage, now: Date): HeldPackageView {
  return {
    id: held.id,
    package: held.package.code,
    namespaceId: held.namespaceId,
    base: held.base,
    status: statusAt(held, now),
    billingAnchor: held.billingAnchor,
    expiresAt: held.expiresAt,
    trialEndsAt: held.trialEndsAt ?? null,
    createdAt: held.createdAt,
  };
}
