import type { Opt } from '@mikro-orm/core';
import { Entity, Index, ManyToOne, Property, Unique } from '@mikro-orm/decorators/legacy';
import { TenantScoped } from 'nestjs-mediator/mikro-orm';
import { BelongsTo, Id, Timestamp } from '../../../platform/orm/columns.js';
import { LogsActivity } from '../../activity/logs-activity.js';
import { Namespace } from '../../namespaces/namespace.entity.js';
import { Workspace } from '../../workspaces/workspace.entity.js';
import { Package } from '../catalog/package.entity.js';
import type { PackageStatus } from '../rules/allowance.js';

/** The statuses of a package that has not ended. */
export const CURRENT: PackageStatus[] = ['active', 'suspended'];

const CURRENT_BASE = "base and status <> 'cancelled' and status <> 'expired'";

/** A package that was provisioned to a workspace, or to one of its namespaces. */
@Entity()
@TenantScoped({ property: 'workspaceId' })
@LogsActivity('package', ['package', 'namespaceId', 'status', 'expiresAt'])
@Unique({
  name: 'held_package_one_workspace_base',
  properties: ['workspaceId'],
  where: `namespace_id is null and ${CURRENT_BASE}`,
})
@Unique({
  name: 'held_package_one_namespace_base',
  properties: ['namespaceId'],
  where: CURRENT_BASE,
})
@Index({ properties: ['workspaceId', 'createdAt', 'id'] })
export class HeldPackage {
  @Id()
  id!: Opt<string>;

  @BelongsTo(() => Workspace)
  workspaceId!: Opt<string>;

  /** Null where the workspace itself holds it. */
  @BelongsTo(() => Namespace, { nullable: true })
  namespaceId!: string | null;

  @ManyToOne(() => Package)
  package!: Package;

  /** Copied from the package, so that an index can allow only one. */
  @Property({ type: 'boolean' })
  base!: boolean;

  /** Read it through `statusAt`: a package expires before a schedule records that. */
  @Property({ type: 'text' })
  status!: PackageStatus;

  @Timestamp()
  billingAnchor!: Date;

  @Timestamp({ nullable: true })
  expiresAt!: Date | null;

  /** Set for a trial, which its saga ends, so that the former package follows with no gap. */
  @Timestamp({ nullable: true })
  trialEndsAt?: Date | null;

  @Timestamp()
  createdAt!: Date;
}
